import { add, concat, div, exp, log1p, mul, sqrt, sum, type Tensor } from "@fsvi/tensor-core";
import { collapse, squares, total, weighted } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import type { Structure } from "./structure";

/** The posterior along directions that do not interact. */
export interface Spectrum {
  readonly variances: Tensor;
  readonly logDetRatio: Tensor;
}

export function spectrum(curvatures: Tensor, precision: Tensor): Spectrum {
  return {
    variances: div(1, add(curvatures, precision)),
    logDetRatio: sum(log1p(div(curvatures, precision))),
  };
}

/** The diagonal of G alone. For a dense layer it is one matrix product. */
export function diagonalStructure(view: WeightView): Structure<Tensor, Spectrum> {
  return {
    rowCost: { measuring: 0, predicting: 0 },
    layout: () => ({ diagonal: [view.size] }),
    summand: ({ factors }) => ({ diagonal: concat(factors.map((own) => squares(collapse(own)))) }),
    decompose: ({ diagonal }) => diagonal,
    solve: (diagonal, { logPrecision, logGain }) =>
      spectrum(mul(diagonal, exp(logGain)), view.perWeight(exp(logPrecision))),
    logDetRatio: (solved) => solved.logDetRatio,
    covariance: (_, { variances }, factors) =>
      total(view.split(variances).map((own, i) => weighted(collapse(factors[i]), own))),
    noiseSize: () => view.size,
    root: (_, { variances }, z) => mul(sqrt(variances), z),
  };
}
