import type { WeightLaw, WeightPrior, Weights } from "@fsvi/model";
import { component, parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { differentiableGamma, drawGamma } from "../gamma";
import {
  Layout,
  type PerTensor,
  perTensorOption,
  scalingOption,
  type WeightScaling,
} from "./layout";

export function hierarchicalLaw(layout: Layout, shape: Tensor, rate: Tensor): WeightLaw {
  const { scaled, sizes } = layout;
  const shapeGiven = T.add(shape, T.mul(sizes, 0.5));
  const rateGiven = (c: Weights) => T.add(rate, T.mul(layout.squares(c), 0.5));
  const logNormalizer = (a: Tensor, b: Tensor) => T.sub(T.lgamma(a), T.mul(a, T.log(b)));
  const marginal = (c: Weights) =>
    T.sum(
      T.sub(
        T.sub(logNormalizer(shapeGiven, rateGiven(c)), logNormalizer(shape, rate)),
        T.mul(sizes, Math.log(2 * Math.PI) / 2),
      ),
    );
  return {
    sample(key) {
      const [varianceKey, weightKey] = T.splitKey(key);
      return scaled.toWeights(
        layout.drawNormal(T.div(rate, differentiableGamma(shape, varianceKey)), weightKey),
      );
    },
    logDensity: (weights) => T.add(marginal(scaled.fromWeights(weights)), layout.logDet),
    coordinates: {
      ...scaled,
      logDensity: (c, variances) => (variances ? layout.logNormal(c, variances) : marginal(c)),
      drawHyperparameters: (c, key) => T.div(rateGiven(c), drawGamma(shapeGiven, key)),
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
 * σ² ~ InvGamma(a, β). Given its n numbers w, that is InvGamma(a + n/2, β + ‖w‖²/2), which `sghmc`
 * draws in Gibbs steps. Other methods integrate it out, which leaves a multivariate Student-t.
 *
 * @param options - `shape` is a and `rate` is β, both 1 by default. `scaling` defaults to `"inputs"`.
 */
export function hierarchicalWeightPrior(options?: {
  shape?: PerTensor;
  rate?: PerTensor;
  scaling?: WeightScaling;
}): WeightPrior {
  const parsed = parseOptions("hierarchicalWeightPrior", schema, options);
  return {
    ...component("weight prior", "hierarchical", parsed),
    bind(architecture) {
      const layout = new Layout(architecture, parsed.scaling);
      return hierarchicalLaw(layout, layout.read(parsed.shape), layout.read(parsed.rate));
    },
  };
}
