// Inference within the linearised network, whose Jacobian stays fixed while the posterior mean moves.
import { runWorkSync, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { compileCurvaturePass } from "../curvature/measure";
import { logLikelihoodGradient, type ObservationModel, type Rows } from "../curvature/observation";
import type { CurvatureSums } from "../curvature/structure";
import { Approximation, type ApproximationParts } from "./approximation";
import { findMode } from "./mode";
import type { WeightPosterior } from "./state";

const REFINEMENT_REMEDY = "Use fewer rows or weights, or no refinement.";

/** Compiles a pass that measures the curvature of `data` at a shift from the weights. */
function compileShiftedPass(
  { design, weights, hyperparameters }: ApproximationParts,
  { likelihood, likelihoodParams }: ObservationModel,
  data: Rows,
) {
  const measureCurvature = compileCurvaturePass(design, likelihood);
  // Sums are kept at a gain of 1, but this noise is already the tuned one, so the gain is divided out.
  const rowWeight = T.exp(T.neg(hyperparameters.logGain));
  return function* (shift: Tensor, key: Key, earlier?: CurvatureSums): Work<CurvatureSums> {
    const { sums } = yield* measureCurvature(
      { weights, likelihoodParams, shift, rowWeight },
      data,
      key,
      earlier,
    );
    return sums;
  };
}

/**
 * Conditions on more rows, with the posterior so far as their prior. The new mode is sought in whitened
 * coordinates, where that prior is a standard normal whatever the structure.
 */
export function* updatePosterior(
  { approximation: prior, logEvidence }: WeightPosterior,
  observation: ObservationModel,
  data: Rows,
  key: Key,
): Work<WeightPosterior> {
  const { parts } = prior;
  const { view, structure } = parts.design;
  const rows = parts.rows + data.x.shape[0];
  // Throws if the sums would grow too large.
  structure.layout(rows);
  const { mean, jacobian } = prior.linearizeInChunks(data.x, "Update with fewer rows at a time.");
  const model = (z: Tensor) => ({
    f: T.add(mean, view.multiplyVector(jacobian, prior.applyRoot(z))),
    r: z,
  });
  const mode = yield* findMode(model, prior.noiseSize, observation, data.y);
  const shift = T.add(T.jit(prior.applyRoot)(mode.z), parts.shift ?? 0);
  const measureSums = compileShiftedPass(parts, observation, data);
  const sums = yield* measureSums(shift, T.foldIn(key, rows), parts.sums);
  const approximation = new Approximation({ ...parts, shift, rows, sums });
  if (logEvidence === undefined) return { approximation };
  const logDetChange = approximation.logDetRatio - prior.logDetRatio;
  return { approximation, logEvidence: logEvidence - mode.value - logDetChange / 2 };
}

/** A second Laplace approximation, at the mode of the linearised network (Immer, Korzepa and Bauer, 2021). */
export function* refineToMode(
  initial: Approximation,
  observation: ObservationModel,
  data: Rows,
  key: Key,
): Work<WeightPosterior> {
  const { design, weights, hyperparameters } = initial.parts;
  const { view } = design;
  const { mean, jacobian } = initial.linearizeInChunks(data.x, REFINEMENT_REMEDY);
  const origin = view.read(weights);
  const rootPrecisions = view.expandToWeights(T.exp(T.mul(hyperparameters.logPrecision, 0.5)));
  const model = (z: Tensor) => ({
    f: T.add(mean, view.multiplyVector(jacobian, initial.applyRoot(z))),
    r: T.mul(T.add(origin, initial.applyRoot(z)), rootPrecisions),
  });
  const mode = yield* findMode(model, initial.noiseSize, observation, data.y);
  const shift = T.jit(initial.applyRoot)(mode.z);
  const measureSums = compileShiftedPass(initial.parts, observation, data);
  const sums = yield* measureSums(shift, key);
  const approximation = new Approximation({ ...initial.parts, shift, sums });
  return { approximation, logEvidence: -mode.value - approximation.logDetRatio / 2 };
}

interface VariationalState {
  readonly sums: CurvatureSums;
  /** The step from the trained weights to the mean. */
  readonly shift: Tensor;
  /** The step from the trained weights to the current draw. */
  readonly draw: Tensor;
}

/**
 * Natural-gradient variational inference (Khan et al., 2018). Each step draws weights, moves the
 * curvature towards that of the draw by the share β = `stepSize`, and moves the mean by β Σ times the
 * gradient at the draw.
 */
export function* refineVariationally(
  initial: Approximation,
  observation: ObservationModel,
  data: Rows,
  { steps, stepSize }: { steps: number; stepSize: number },
  key: Key,
): Work<Approximation> {
  const { design, weights, hyperparameters } = initial.parts;
  const { view } = design;
  const { mean, jacobian } = initial.linearizeInChunks(data.x, REFINEMENT_REMEDY);
  const origin = view.read(weights);
  const priorPrecisions = view.expandToWeights(T.exp(hyperparameters.logPrecision));
  const measureSums = compileShiftedPass(initial.parts, observation, data);
  const blend = (old: Tensor, fresh: Tensor) =>
    T.add(T.mul(old, 1 - stepSize), T.mul(fresh, stepSize));
  const applyJacobian = (shift: Tensor) => view.multiplyVector(jacobian, shift);

  const takeStep = T.jit((state: VariationalState, sumsAtDraw: CurvatureSums, stepKey: Key) => {
    const sums = T.treeMap(blend, state.sums, sumsAtDraw);
    const posterior = new Approximation({ ...initial.parts, sums });
    const [outputChange, applyJacobianTransposed] = T.vjp(applyJacobian, state.draw);
    const outputGradient = logLikelihoodGradient(observation, T.add(mean, outputChange), data.y);
    const gradient = T.sub(
      applyJacobianTransposed(outputGradient),
      T.mul(priorPrecisions, T.add(origin, state.shift)),
    );
    const shift = T.add(state.shift, T.mul(posterior.applyCovariance(gradient), stepSize));
    return { sums, shift, draw: T.add(shift, posterior.drawPerturbation(stepKey)) };
  });

  const [drawKey, measureKey] = T.splitKey(key);
  let state: VariationalState = {
    sums: initial.parts.sums,
    shift: T.zeros([view.size]),
    draw: initial.drawPerturbation(T.foldIn(drawKey, steps)),
  };
  for (let step = 0; step < steps; step++) {
    yield { phase: "refining", step, steps };
    const sumsAtDraw = runWorkSync(measureSums(state.draw, T.foldIn(measureKey, step)));
    state = takeStep(state, sumsAtDraw, T.foldIn(drawKey, step));
  }
  return new Approximation({ ...initial.parts, sums: state.sums, shift: state.shift });
}
