// Inference within the linearised network, whose Jacobian stays as it is while the mean moves.
import { finished, type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { type Observer, residuals, type Rows } from "../curvature/directions";
import { measurer } from "../curvature/measure";
import type { Sums } from "../curvature/structure";
import { Approximation, type Parts } from "./approximation";
import { findMode } from "./mode";

export interface Conditioned {
  readonly approximation: Approximation;
  /** In standardised units. */
  readonly logEvidence?: number;
}

/** Gives the sums at a shift from the weights. They are kept at a gain of 1, and the noise is already the tuned one. */
function remeasurer(
  { design, weights, hyperparameters }: Parts,
  { likelihood, noise }: Observer,
  data: Rows,
) {
  const measure = measurer(design, likelihood);
  const weight = T.exp(T.neg(hyperparameters.logGain));
  return function* (shift: Tensor, key: Key, earlier?: Sums): Work<Sums> {
    return (yield* measure({ weights, noise, shift, weight }, data, key, earlier)).sums;
  };
}

/**
 * Takes more rows, with the posterior so far as their prior. The step is sought in the noise of a
 * draw, where that prior is a standard normal, whatever the structure.
 */
export function* updated(
  { approximation: old, logEvidence }: Conditioned,
  observer: Observer,
  data: Rows,
  key: Key,
): Work<Conditioned> {
  const { design, sums } = old.parts;
  const rows = old.parts.rows + data.x.shape[0];
  design.structure.layout(rows);
  const { mean, jacobian } = old.heldAt(data.x, "Update with fewer rows at a time.");
  const terms = (z: Tensor) => ({ f: T.add(mean, design.view.along(jacobian, old.root(z))), r: z });
  const { z, value } = yield* findMode(terms, old.noiseSize, observer, data.y);
  const shift = T.add(T.jit(old.root)(z), old.parts.shift ?? 0);
  const approximation = new Approximation({
    ...old.parts,
    shift,
    rows,
    sums: yield* remeasurer(old.parts, observer, data)(shift, T.foldIn(key, rows), sums),
  });
  return {
    approximation,
    logEvidence:
      logEvidence === undefined
        ? undefined
        : logEvidence - value - (approximation.logDetRatio - old.logDetRatio) / 2,
  };
}

const TOO_MANY = "Use fewer rows or weights, or no refinement.";

/** A second Laplace approximation, at the mode of the linearised network (Immer, Korzepa and Bauer, 2021). */
export function* refinedAtMode(
  start: Approximation,
  observer: Observer,
  data: Rows,
  key: Key,
): Work<Conditioned> {
  const { design, weights, hyperparameters } = start.parts;
  const { view } = design;
  const { mean, jacobian } = start.heldAt(data.x, TOO_MANY);
  const origin = view.read(weights);
  const scales = view.perWeight(T.exp(T.mul(hyperparameters.logPrecision, 0.5)));
  const terms = (z: Tensor) => ({
    f: T.add(mean, view.along(jacobian, start.root(z))),
    r: T.mul(T.add(origin, start.root(z)), scales),
  });
  const { z, value } = yield* findMode(terms, start.noiseSize, observer, data.y);
  const shift = T.jit(start.root)(z);
  const approximation = new Approximation({
    ...start.parts,
    shift,
    sums: yield* remeasurer(start.parts, observer, data)(shift, key),
  });
  return { approximation, logEvidence: -value - approximation.logDetRatio / 2 };
}

/**
 * Natural-gradient variational inference (Khan et al., 2018). Each step draws weights, moves the
 * curvature towards theirs by the share β, and moves the mean by β Σ times their gradient.
 */
export function* refinedVariationally(
  start: Approximation,
  observer: Observer,
  data: Rows,
  { steps, stepSize }: { steps: number; stepSize: number },
  key: Key,
): Work<Approximation> {
  const { design, weights, hyperparameters } = start.parts;
  const { view } = design;
  const { mean, jacobian } = start.heldAt(data.x, TOO_MANY);
  const origin = view.read(weights);
  const precisions = view.perWeight(T.exp(hyperparameters.logPrecision));
  const measure = remeasurer(start.parts, observer, data);
  const advance = T.jit((old: Sums, fresh: Sums, shift: Tensor, drawn: Tensor, k: Key) => {
    const sums = T.treeMap((a, b) => T.add(T.mul(a, 1 - stepSize), T.mul(b, stepSize)), old, fresh);
    const q = new Approximation({ ...start.parts, sums });
    const [change, transposed] = T.vjp((step: Tensor) => view.along(jacobian, step), drawn);
    const gradient = T.sub(
      transposed(residuals(observer, T.add(mean, change), data.y)),
      T.mul(precisions, T.add(origin, shift)),
    );
    const next = T.add(shift, T.mul(q.times(gradient), stepSize));
    return { sums, shift: next, drawn: T.add(next, q.root(T.randomNormal(k, [view.size]))) };
  });

  const [drawKey, measureKey] = T.splitKey(key);
  let state = {
    sums: start.parts.sums,
    shift: T.zeros([view.size]),
    drawn: start.root(T.randomNormal(T.foldIn(drawKey, steps), [view.size])),
  };
  for (let step = 0; step < steps; step++) {
    yield { phase: "refining", step, steps };
    state = advance(
      state.sums,
      finished(measure(state.drawn, T.foldIn(measureKey, step))),
      state.shift,
      state.drawn,
      T.foldIn(drawKey, step),
    );
  }
  return new Approximation({ ...start.parts, sums: state.sums, shift: state.shift });
}
