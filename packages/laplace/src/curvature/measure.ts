// The pass over the data, which is the only part of a Laplace approximation that grows with it.
import type { Likelihood, LikelihoodParams, Weights } from "@fsvi/model";
import { additiveNoise, chunksOf, folded, type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { added, collapse } from "../jacobian/factors";
import type { Design } from "./choices";
import { directionsOf, type Rows, summedLogLikelihood } from "./directions";
import type { Sums } from "./structure";

/** Where the curvature is taken. */
export interface Point {
  /** What the network is linearised about. */
  readonly weights: Weights;
  readonly noise: LikelihoodParams;
  /** A step from there, in the linearised network. */
  readonly shift?: Tensor;
  /** How many times each row counts. */
  readonly weight?: Tensor;
}

/** How well the point fits the data. */
export interface Misfit {
  readonly rows: Tensor;
  readonly logLikelihood: Tensor;
  /** For Gaussian noise: the sum for each output. */
  readonly squaredError?: Tensor;
}

export interface Measured {
  readonly sums: Sums;
  readonly misfit: Misfit;
}

/** @param earlier - The sums of other rows, to which these are joined. */
export type Measure = (point: Point, data: Rows, key: Key, earlier?: Sums) => Work<Measured>;

export function measurer({ choices, view, structure }: Design, likelihood: Likelihood): Measure {
  const ofChunk = T.jit(
    (
      { weights, noise, shift, weight = T.scalar(1) }: Point,
      x: Tensor,
      targets: Tensor,
      key: Key,
      argument?: Tensor,
    ): Measured => {
      const observer = { likelihood, noise };
      const y = T.cast(targets, "float64");
      const [signKey, priorityKey] = T.splitKey(key);
      const moved = (f: Tensor) =>
        shift ? T.add(f, view.along(view.factors(weights, x).factors.map(collapse), shift)) : f;
      const directionsAt = (f: Tensor) =>
        T.mul(directionsOf(choices.curvature, observer, moved(f), y, signKey), T.sqrt(weight));
      const { output, factors } = view.factors(weights, x, directionsAt);
      const f = moved(output);
      const misfit = {
        rows: T.scalar(x.shape[0]),
        logLikelihood: summedLogLikelihood(observer, f, y),
        squaredError: additiveNoise(likelihood, noise) && T.sum(T.square(T.sub(y, f)), 0),
      };
      return {
        sums: structure.summand(
          { factors, x, directions: directionsAt(output), key: priorityKey },
          argument,
        ),
        misfit: T.treeMap((value) => T.mul(value, weight), misfit),
      };
    },
  );
  const merge = structure.merge ?? added;

  return function* (point, { x, y }, key, earlier) {
    const chunks = chunksOf(x.shape[0], view.rowCost + structure.rowCost.measuring);
    let misfit: Misfit | undefined;
    function* pass(argument?: Tensor): Work<Sums> {
      const whole = yield* folded(
        "measuring curvature",
        chunks,
        (start, end) =>
          ofChunk(
            point,
            T.slice(x, start, end),
            T.slice(y, start, end),
            T.foldIn(key, start),
            argument,
          ),
        (a, b) => ({ sums: merge(a.sums, b.sums), misfit: added(a.misfit, b.misfit) }),
      );
      ({ misfit } = whole);
      if (Number.isFinite(misfit.logLikelihood.item())) return whole.sums;
      throw new T.NumericalError(
        "The network's outputs on the data are not finite. Pass the inputs scaled as it was trained to take them.",
      );
    }
    const own = yield* structure.iterate?.(pass, earlier) ?? pass();
    return {
      sums: earlier && !structure.iterate ? merge(earlier, own) : own,
      misfit: misfit as Misfit,
    };
  };
}
