// A mean-field Gaussian over a network's weights, and draws from it.
import type { Architecture, MeanField, Tap, Weights } from "@fsvi/model";
import { drawWeightNoise } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { addWeights } from "../common/tensors";

/** N(mean, variance · I). */
export function isotropicGaussian(mean: Weights, variance: number): MeanField {
  return {
    mean,
    logVariance: T.treeMap((leaf) => T.full(leaf.shape, Math.log(variance), leaf.dtype), mean),
  };
}

export const getVariances = (q: MeanField): Weights =>
  T.treeMap((leaf) => T.exp(leaf), q.logVariance);

/** One reparameterised draw w ~ q, through which gradients reach q. */
export const drawWeights = (q: MeanField, key: Key): Weights =>
  addWeights(q.mean, drawWeightNoise(q, key));

/** The network's outputs at one draw of its weights. */
export function drawNetwork(architecture: Architecture, q: MeanField, x: Tensor, key: Key): Tensor {
  return architecture.apply(drawWeights(q, key), x);
}

/** f(x; mean) + J(x) (w − mean), at one draw of the weights. */
export function drawLinearized(
  architecture: Architecture,
  q: MeanField,
  x: Tensor,
  key: Key,
): Tensor {
  const apply = (weights: Weights) => architecture.apply(weights, x);
  return T.add(...T.jvp(apply, q.mean, drawWeightNoise(q, key)));
}

/**
 * Draws the network's outputs at `x` by the local reparameterisation trick (Kingma et al., 2015),
 * which samples each layer's outputs in place of its weights. Each row has the right distribution,
 * and rows are independent, which makes the gradient far less noisy. The outputs of a layer that
 * shares weights are not independent, so there the weights are drawn.
 */
export function drawWithLocalReparameterization(
  architecture: Architecture,
  q: MeanField,
  x: Tensor,
  key: Key,
): Tensor {
  const variances = getVariances(q);
  const weightNoise = drawWeightNoise(q, T.foldIn(key, -1));
  const tap: Tap = (layer, input, applyMean) => {
    const { name } = layer;
    const sharesWeights = layer.kind !== "dense" || layer.outputShape.length > 1;
    if (sharesWeights) {
      const weights = T.treeMap((a, b) => T.add(a, b), q.mean[name], weightNoise[name]);
      return layer.apply(weights, input);
    }
    const outputDeviation = T.sqrt(layer.apply(variances[name], T.square(input)));
    const layerKey = T.foldIn(key, architecture.layers.indexOf(layer));
    const normal = T.randomNormal(layerKey, outputDeviation.shape, architecture.dtype);
    return T.add(applyMean(input), T.mul(outputDeviation, normal));
  };
  return architecture.apply(q.mean, x, { tap });
}
