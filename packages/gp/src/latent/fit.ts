// Fits the sites, and the hyperparameters that maximise their approximation of the evidence.
import { type FitContext, lbfgs, type LikelihoodParams } from "@fsvi/model";
import { runWorkSync, type Work } from "@fsvi/model/authoring";
import { computeHyperpriorPenalty, type Hyperprior, penalizeDrift } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { bindFactors, type GpProblem, type LogFactors } from "../common/problem";
import { sampleIndices } from "../common/rows";
import {
  computeLaplaceSites,
  expectationPropagationEvidence,
  expectationPropagationStep,
  laplaceEvidence,
  type LogLikelihoodTerms,
  newtonStep,
  type Sites,
} from "./sites";

export type Approximation = "laplace" | "ep";

interface ModeAndSites {
  readonly mode: Tensor;
  readonly sites: Sites;
}

export interface SiteFit extends ModeAndSites {
  readonly converged: boolean;
}

const MAX_STEPS = 200;

/** The largest change of any entry: relative where the entry is large, and absolute near 0. */
const measureChange = (old: Tensor, next: Tensor) =>
  T.max(T.div(T.abs(T.sub(old, next)), T.add(T.abs(next), 1)));

/** Repeats `update` until the state's change is within the tolerance. A NaN ends it early, as not converged. */
function* iterateToFixedPoint<State extends { change: Tensor }>(
  initial: State,
  update: (state: State) => State,
  tolerance: number,
): Work<State & { converged: boolean }> {
  let state = initial;
  for (let step = 1; ; step++) {
    const change = state.change.item();
    if (change <= tolerance) return { ...state, converged: true };
    if (Number.isNaN(change) || step === MAX_STEPS) return { ...state, converged: false };
    yield { phase: "conditioning", step, steps: MAX_STEPS };
    state = update(state);
  }
}

/** Compiles the search for the sites of the targets `y`. Expectation propagation starts from Laplace's sites. */
export function createSiteFitter(
  logFactors: LogFactors,
  y: Tensor,
  latents: number,
  approximation: Approximation,
): (gram: Tensor, likelihoodParams: LikelihoodParams, tolerance: number) => Work<SiteFit> {
  const stepNewton = T.jit((gram: Tensor, params: LikelihoodParams, weights: Tensor) => {
    const logLikelihood = bindFactors(logFactors, params, y);
    const start = { weights, mean: T.matmul(gram, weights) };
    const next = newtonStep(gram, logLikelihood, start);
    return {
      weights: next.weights,
      mode: next.mean,
      sites: computeLaplaceSites(logLikelihood, next.mean),
      change: measureChange(start.mean, next.mean),
    };
  });
  const stepEp = T.jit((gram: Tensor, params: LikelihoodParams, old: Sites) => {
    const sites = expectationPropagationStep(gram, bindFactors(logFactors, params, y), old);
    const precisionChange = measureChange(old.precision, sites.precision);
    const shiftChange = measureChange(old.shift, sites.shift);
    return { sites, change: T.maximum(precisionChange, shiftChange) };
  });

  return function* (gram, params, tolerance) {
    const laplace = yield* iterateToFixedPoint(
      stepNewton(gram, params, T.zeros([y.shape[0], latents])),
      ({ weights }) => stepNewton(gram, params, weights),
      tolerance,
    );
    const { mode } = laplace;
    if (approximation === "laplace")
      return { mode, sites: laplace.sites, converged: laplace.converged };

    const ep = yield* iterateToFixedPoint(
      stepEp(gram, params, laplace.sites),
      ({ sites }) => stepEp(gram, params, sites),
      tolerance,
    );
    return { mode, sites: ep.sites, converged: ep.converged };
  };
}

/** log p(y) under the given approximation. */
export function approximateEvidence(
  approximation: Approximation,
  gram: Tensor,
  logLikelihood: LogLikelihoodTerms,
  { mode, sites }: ModeAndSites,
): Tensor {
  if (approximation === "ep") return expectationPropagationEvidence(gram, logLikelihood, sites);
  return laplaceEvidence(gram, logLikelihood, mode);
}

export interface HyperparameterFit extends Pick<GpProblem, "kernel" | "likelihoodParams"> {
  /** The negative log evidence, with the hyperprior's penalty, per row: at the start and after each iteration. */
  readonly trace: number[];
  readonly converged: boolean;
}

/** The fit that leaves the hyperparameters at their starting values. */
export const keepHyperparameters = ({
  kernel,
  likelihoodParams,
}: GpProblem): HyperparameterFit => ({
  kernel,
  likelihoodParams,
  trace: [],
  converged: true,
});

interface EvidenceSettings {
  readonly approximation: Approximation;
  readonly maxRows: number;
  readonly maxIterations: number;
  /** With `false` the evidence alone is maximised. Defaults to the default hyperprior. */
  readonly hyperprior?: Hyperprior | false;
}

/** Maximises the approximate evidence times the hyperprior by L-BFGS, on at most `maxRows` rows chosen at random. */
export async function maximizeEvidence(
  problem: GpProblem,
  logFactors: LogFactors,
  { approximation, maxRows, maxIterations, hyperprior }: EvidenceSettings,
  { key, monitor }: FitContext,
): Promise<HyperparameterFit> {
  const { kernel, latents } = problem;
  const initial = {
    kernel: kernel.userKernel.params(),
    likelihoodParams: problem.likelihoodParams,
  };
  type Params = typeof initial;
  if (T.treeLeaves(initial).length === 0) return keepHyperparameters(problem);

  let { x, y } = problem;
  if (x.shape[0] > maxRows) {
    const subset = sampleIndices(key, x.shape[0], maxRows);
    x = T.gather(x, subset);
    y = T.gather(y, subset);
  }
  const computeGram = T.jit((params: Params) => kernel.withParams(params.kernel).gram(x));
  const fitSites = createSiteFitter(logFactors, y, latents, approximation);

  function computeLoss(params: Params, siteFit: ModeAndSites): Tensor {
    const penalty = penalizeDrift(params, initial);
    const logLikelihood = bindFactors(logFactors, params.likelihoodParams, y);
    const gram = computeGram(params);
    const logEvidence = approximateEvidence(approximation, gram, logLikelihood, siteFit);
    const logPosterior = T.sub(logEvidence, computeHyperpriorPenalty(params, initial, hyperprior));
    return T.sub(penalty, T.div(logPosterior, x.shape[0]));
  }

  const { params, trace, converged } = await lbfgs(computeLoss, initial, {
    maxIterations,
    gradientTolerance: 1e-5,
    valueTolerance: 1e-7,
    solveInner(trial) {
      const { mode, sites } = runWorkSync(
        fitSites(computeGram(trial), trial.likelihoodParams, 1e-5),
      );
      return { mode, sites };
    },
    onEvaluation: (step, loss) =>
      monitor.report({ phase: "fitting the kernel", step, steps: maxIterations, loss }),
  });
  return {
    kernel: kernel.withParams(params.kernel),
    likelihoodParams: params.likelihoodParams,
    trace,
    converged,
  };
}
