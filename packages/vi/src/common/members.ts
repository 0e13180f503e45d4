// An ensemble as one tree of tensors, with the members on the first axis, so that a training step
// is one batched program.
import { type Architecture, type Network, type Weights, weightSamples } from "@fsvi/model";
import { isTrained, type NetworkSetup } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** Adds Gaussian noise to each tensor, with a standard deviation of 1% of its root mean square. */
function perturbWeights(weights: Weights, key: Key): Weights {
  const perturb = (weight: Tensor, normal: Tensor) => {
    const rootMeanSquare = T.sqrt(T.mean(T.square(weight)));
    return T.add(weight, T.mul(normal, T.mul(rootMeanSquare, 0.01)));
  };
  return T.treeMap(perturb, weights, T.randomNormalLike(weights, key));
}

/** Identical members would never separate, so copies of a trained network are perturbed. */
export function initMembers(
  architecture: Architecture,
  network: Network,
  members: number,
  key: Key,
): Weights {
  const initMember = (memberKey: Key) => {
    const weights = architecture.init(memberKey);
    return isTrained(network) ? perturbWeights(weights, memberKey) : weights;
  };
  return T.vmap(initMember)(T.splitKeys(key, members));
}

/**
 * Each member's outputs at the batch and then at the context points, as members × rows × latents.
 * Normalisation layers use the statistics of the batch alone.
 */
export function applyMembers(
  architecture: Architecture,
  members: Weights,
  batchX: Tensor,
  contextX?: Tensor,
): Tensor {
  const x = contextX ? T.concat([batchX, T.cast(contextX, batchX.dtype)]) : batchX;
  const applyMember = (weights: Weights) => {
    const { statistics } = architecture.applyToBatch(weights, batchX);
    return architecture.withStatistics(statistics).apply(weights, x);
  };
  return T.vmap(applyMember)(members);
}

/** The equal mixture of the members, each with its own batch statistics. */
export function representMembers(
  { architecture, measureStatistics }: NetworkSetup,
  members: Weights,
): ReturnType<typeof weightSamples> {
  const statistics = T.vmap((weights: Weights) => measureStatistics(weights).statistics)(members);
  return weightSamples(architecture, members, statistics);
}
