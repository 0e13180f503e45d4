import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { sumTensors } from "../common/tensors";
import {
  collapsePositions,
  type Factors,
  propagateVariances,
  sumSquares,
} from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import type { Structure } from "./structure";

/** A posterior covariance that is diagonal in some basis. */
export interface DiagonalCovariance {
  readonly variances: Tensor;
  readonly logDetRatio: Tensor;
}

/** Adds the prior precision to a diagonal curvature, and inverts the sum. */
export function invertDiagonal(curvature: Tensor, priorPrecision: Tensor): DiagonalCovariance {
  return {
    variances: T.div(1, T.add(curvature, priorPrecision)),
    logDetRatio: T.sum(T.log1p(T.div(curvature, priorPrecision))),
  };
}

/** The diagonal of UᵀU, from the factors of U. */
export function sumDiagonal(factors: readonly Factors[]): Tensor {
  return T.concat(factors.map((block) => sumSquares(collapsePositions(block))));
}

/** The diagonal of G alone. For a dense layer it is one matrix product. */
export function diagonalStructure(view: WeightView): Structure<Tensor, DiagonalCovariance> {
  return {
    rowCost: { measuring: 0, predicting: 0 },
    layout: () => ({ diagonal: [view.size] }),
    sumChunk: ({ factors }) => ({ diagonal: sumDiagonal(factors) }),
    decompose: ({ diagonal }) => diagonal,
    invert: (diagonal, { logPrecision, logGain }) =>
      invertDiagonal(T.mul(diagonal, T.exp(logGain)), view.expandToWeights(T.exp(logPrecision))),
    logDetRatio: (covariance) => covariance.logDetRatio,
    outputCovariance(_, { variances }, factors) {
      const terms = view
        .split(variances)
        .map((part, block) => propagateVariances(collapsePositions(factors[block]), part));
      return sumTensors(terms);
    },
    noiseSize: () => view.size,
    applyRoot: (_, { variances }, z) => T.mul(T.sqrt(variances), z),
  };
}
