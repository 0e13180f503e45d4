import type { WeightLaw, WeightPrior, Weights } from "@fsvi/model";
import { describeComponent, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { drawDifferentiableGamma, drawGamma } from "@fsvi/model/internal";
import {
  Layout,
  type PerTensor,
  perTensorOption,
  scalingOption,
  type WeightScaling,
} from "./layout";

export function createHierarchicalDistribution(
  layout: Layout,
  shape: Tensor,
  rate: Tensor,
): WeightLaw {
  const { scaled, sizes } = layout;
  const posteriorShape = T.add(shape, T.mul(sizes, 0.5));
  const computePosteriorRate = (coordinates: Weights) =>
    T.add(rate, T.mul(layout.sumSquares(coordinates), 0.5));
  const logNormalizer = (a: Tensor, b: Tensor) => T.sub(T.lgamma(a), T.mul(a, T.log(b)));
  const logMarginalDensity = (coordinates: Weights) =>
    T.sum(
      T.sub(
        T.sub(
          logNormalizer(posteriorShape, computePosteriorRate(coordinates)),
          logNormalizer(shape, rate),
        ),
        T.mul(sizes, Math.log(2 * Math.PI) / 2),
      ),
    );
  return {
    sample(key) {
      const [varianceKey, weightKey] = T.splitKey(key);
      return scaled.toWeights(
        layout.drawNormal(T.div(rate, drawDifferentiableGamma(shape, varianceKey)), weightKey),
      );
    },
    logDensity: (weights) => T.add(logMarginalDensity(scaled.fromWeights(weights)), layout.logDet),
    coordinates: {
      ...scaled,
      logDensity: (coordinates, variances) =>
        variances ? layout.logNormal(coordinates, variances) : logMarginalDensity(coordinates),
      drawHyperparameters: (coordinates, key) =>
        T.div(computePosteriorRate(coordinates), drawGamma(posteriorShape, key)),
    },
  };
}

const schema = z.strictObject({
  shape: perTensorOption,
  rate: perTensorOption,
  scaling: scalingOption,
});

/**
 * Gaussian weights whose variance is unknown: for each weight matrix and each bias,
 * σ² ~ InvGamma(a, β). Given its n entries w, that is InvGamma(a + n/2, β + ‖w‖²/2), which `sghmc`
 * draws in Gibbs steps. Other methods integrate it out, which leaves a multivariate Student-t.
 */
export function hierarchicalWeightPrior(options?: {
  /** a. Defaults to 1. */
  shape?: PerTensor;
  /** β. Defaults to 1. */
  rate?: PerTensor;
  /** Whether a weight's variance is divided by its layer's `inputs` (the default), or by `none`. */
  scaling?: WeightScaling;
}): WeightPrior {
  const parsed = parseOptions("hierarchicalWeightPrior", schema, options);
  return {
    ...describeComponent("weight prior", "hierarchical", parsed),
    bind(architecture) {
      const layout = new Layout(architecture, parsed.scaling);
      return createHierarchicalDistribution(
        layout,
        layout.toVector(parsed.shape),
        layout.toVector(parsed.rate),
      );
    },
  };
}
