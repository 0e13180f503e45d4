// Weight variances of rank one: s_ij = a_i b_j in each layer (Swiatkowski et al., 2020). They have a parameter for
// each input and each unit, and make the covariance of a dense layer's outputs a product of two Gram matrices.
import type { Weights } from "@fsvi/model";
import type { LayerJacobian, Linearization } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** By layer: log a, log b, and the logarithms of the biases' own variances. */
export type TiedLogVariances = Record<string, { inputs: Tensor; units: Tensor; bias: Tensor }>;

export function initTiedLogVariances(like: Weights, variance: number): TiedLogVariances {
  const entries = Object.entries(like).map(([name, { weight, bias }]) => [
    name,
    {
      inputs: T.zeros(weight.shape.with(-1, 1), weight.dtype),
      units: T.full(weight.shape.slice(-1), Math.log(variance), weight.dtype),
      bias: T.full(bias.shape, Math.log(variance), bias.dtype),
    },
  ]);
  return Object.fromEntries(entries);
}

/** The logarithm of each weight's variance. */
export function expandLogVariances(tied: TiedLogVariances): Weights {
  const entries = Object.entries(tied).map(([name, { inputs, units, bias }]) => [
    name,
    { weight: T.add(inputs, units), bias },
  ]);
  return Object.fromEntries(entries);
}

const isPlainDense = ({ layer }: LayerJacobian) =>
  layer.kind === "dense" && layer.outputShape.length === 1;

/** X diag(exp(logScale)) Xᵀ in float64. */
function computeScaledGram(x: Tensor, logScale: Tensor): Tensor {
  const deviations = T.exp(T.mul(T.cast(logScale, "float64"), 0.5));
  return T.gram(T.mul(T.cast(x, "float64"), deviations));
}

/**
 * J S Jᵀ for each output, as outputs × n × n. With inputs A and sensitivities G, a dense layer gives
 * (A diag(a) Aᵀ) ∘ (G diag(b) Gᵀ), which costs n² for each input and unit and not for each weight.
 */
export function computeTiedCovariance(
  linearization: Linearization,
  tied: TiedLogVariances,
): Tensor {
  if (!linearization.layers.every(isPlainDense))
    return linearization.covariance(T.treeMap((leaf) => T.exp(leaf), expandLogVariances(tied)));
  const terms = linearization.layers.map(({ layer, input, sensitivity }) => {
    const { inputs, units, bias } = tied[layer.name];
    const inputGram = computeScaledGram(input, T.reshape(inputs, [-1]));
    const weightTerm = T.mul(inputGram, computeScaledGram(sensitivity, units));
    return T.add(weightTerm, computeScaledGram(sensitivity, bias));
  });
  return terms.reduce((a, b) => T.add(a, b));
}
