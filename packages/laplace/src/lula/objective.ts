import type { Weights } from "@fsvi/model";
import { additiveNoise, logPredictive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { diagonalStructure } from "../curvature/diagonal";
import { fisherFactor, type Observer, type Rows } from "../curvature/directions";
import { collapse, squares } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import { probitLogits } from "../posterior/links";

export interface LulaSettings {
  readonly priorPrecision: number;
  /** What the batch's Fisher information is multiplied by. */
  readonly fisherScale: number;
  readonly inlierLoss: "entropy" | "nll";
  readonly spread: "log-variance" | "variance";
}

/**
 * The doubt on inliers less that on outliers, under a diagonal Laplace approximation from the
 * inliers themselves. Its gradient goes through that approximation too.
 */
export function lulaLoss(
  view: WeightView,
  weights: Weights,
  observer: Observer,
  inliers: Rows,
  outliers: Tensor,
  settings: LulaSettings,
): Tensor {
  const { likelihood, noise } = observer;
  const structure = diagonalStructure(view);
  const y = T.cast(inliers.y, "float64");
  const { factors } = view.factors(weights, inliers.x, (f) =>
    fisherFactor(observer, T.stopGradient(f), y),
  );
  const diagonal = T.concat(factors.map((own) => squares(collapse(own))));
  const solved = structure.solve(diagonal, {
    logPrecision: T.full([1], Math.log(settings.priorPrecision)),
    logGain: T.scalar(Math.log(settings.fisherScale)),
  });

  const scored = (x: Tensor) => {
    const linear = view.factors(weights, x);
    const mean = T.stopGradient(linear.output);
    const variance = T.diagonal(structure.covariance(diagonal, solved, linear.factors));
    if (likelihood.task === "classification") {
      const logP = likelihood.logProbabilities(probitLogits(mean, variance));
      return {
        doubt: T.neg(T.sum(T.mul(T.exp(logP), logP), 1)),
        nll: () => T.neg(T.sum(T.mul(logP, y), 1)),
      };
    }
    const total = T.add(
      variance,
      additiveNoise(likelihood, noise) ??
        T.div(1, T.sum(T.square(fisherFactor(observer, mean, y)), 0)),
    );
    return {
      doubt: T.sum(settings.spread === "variance" ? variance : T.mul(T.log(total), 0.5), 1),
      nll: () =>
        T.neg(
          logPredictive(
            { mean: T.expandDims(mean, 0), variance: T.expandDims(variance, 0) },
            likelihood,
            noise,
            y,
          ),
        ),
    };
  };
  const familiar = scored(inliers.x);
  return T.sub(
    T.mean(settings.inlierLoss === "nll" ? familiar.nll() : familiar.doubt),
    T.mean(scored(outliers).doubt),
  );
}
