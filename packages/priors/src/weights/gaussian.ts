import type { WeightLaw, WeightPrior } from "@fsvi/model";
import { describeComponent, parseOptions } from "@fsvi/model/authoring";
import { add, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import {
  Layout,
  type PerTensor,
  perTensorOption,
  scalingOption,
  type WeightScaling,
} from "./layout";

export function createGaussianDistribution(layout: Layout, variances: Tensor): WeightLaw {
  const { scaled } = layout;
  return {
    sample: (key) => scaled.toWeights(layout.drawNormal(variances, key)),
    logDensity: (weights) =>
      add(layout.logNormal(scaled.fromWeights(weights), variances), layout.logDet),
    variances: layout.toWeightVariances(variances),
    coordinates: {
      ...scaled,
      logDensity: (coordinates) => layout.logNormal(coordinates, variances),
    },
  };
}

const schema = z.strictObject({ variance: perTensorOption, scaling: scalingOption });

/**
 * Independent Gaussian weights of mean 0.
 */
export function gaussianWeightPrior(options?: {
  /** Before `scaling`. Defaults to 1. */
  variance?: PerTensor;
  /** Whether a weight's variance is divided by its layer's `inputs` (the default), or by `none`. */
  scaling?: WeightScaling;
}): WeightPrior {
  const parsed = parseOptions("gaussianWeightPrior", schema, options);
  return {
    ...describeComponent("weight prior", "gaussian", parsed),
    bind(architecture) {
      const layout = new Layout(architecture, parsed.scaling);
      return createGaussianDistribution(layout, layout.toVector(parsed.variance));
    },
  };
}
