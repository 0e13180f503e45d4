import type { WeightLaw, WeightPrior } from "@fsvi/model";
import { component, parseOptions } from "@fsvi/model/internal";
import { add, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import {
  Layout,
  type PerTensor,
  perTensorOption,
  scalingOption,
  type WeightScaling,
} from "./layout";

export function gaussianLaw(layout: Layout, variances: Tensor): WeightLaw {
  const { scaled } = layout;
  return {
    sample: (key) => scaled.toWeights(layout.drawNormal(variances, key)),
    logDensity: (weights) =>
      add(layout.logNormal(scaled.fromWeights(weights), variances), layout.logDet),
    variances: layout.ofWeights(variances),
    coordinates: { ...scaled, logDensity: (c) => layout.logNormal(c, variances) },
  };
}

const schema = z.strictObject({ variance: perTensorOption, scaling: scalingOption });

/**
 * Independent Gaussian weights of mean 0.
 *
 * @param options - `variance` defaults to 1, and `scaling` to `"inputs"`.
 */
export function gaussianWeightPrior(options?: {
  variance?: PerTensor;
  scaling?: WeightScaling;
}): WeightPrior {
  const parsed = parseOptions("gaussianWeightPrior", schema, options);
  return {
    ...component("weight prior", "gaussian", parsed),
    bind(architecture) {
      const layout = new Layout(architecture, parsed.scaling);
      return gaussianLaw(layout, layout.read(parsed.variance));
    },
  };
}
