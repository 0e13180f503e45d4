import type { Architecture, MeanField, Weights } from "@fsvi/model";
import { drawWeightNoise, type NetworkSetup } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { representMembers } from "../common/members";
import { stackDraws } from "../common/tensors";
import { isotropicGaussian } from "../mean-field/distribution";
import { meanFieldFamily, type MeanFieldFamilyOptions } from "./basic";
import { applyToBatchAndContext, type Family, getHiddenLayers } from "./family";

/** w = μ + σ ∘ ε |r| / ‖ε‖ in each hidden layer, for standard normal ε and r. The rest keep μ. */
function drawRadialWeights(architecture: Architecture, q: MeanField, key: Key): Weights {
  const normals = drawWeightNoise(isotropicGaussian(q.mean, 1), key);
  const hiddenEntries = getHiddenLayers(architecture).map(({ name }, i) => {
    const { weight, bias } = normals[name];
    const norm = T.sqrt(T.add(T.sum(T.square(weight)), T.sum(T.square(bias))));
    const radius = T.abs(T.randomNormal(T.foldIn(key, -1 - i), [], architecture.dtype));
    const scale = T.div(radius, norm);
    const drawLeaf = (mean: Tensor, logVariance: Tensor, normal: Tensor) => {
      const deviation = T.exp(T.mul(logVariance, 0.5));
      return T.add(mean, T.mul(deviation, T.mul(normal, scale)));
    };
    return [name, T.treeMap(drawLeaf, q.mean[name], q.logVariance[name], normals[name])];
  });
  return { ...q.mean, ...Object.fromEntries(hiddenEntries) };
}

/**
 * A radial network (Farquhar, Osborne and Gal, 2020): each hidden layer moves from its mean in a
 * uniform direction, by a half-normal distance.
 */
export function radialFamily(
  setup: NetworkSetup,
  options: MeanFieldFamilyOptions,
): Family<MeanField> {
  const { architecture } = setup;
  return {
    init: meanFieldFamily(setup, options).init,
    drawOutputs(q, batchX, contextX, key) {
      const draw = (drawKey: Key) => {
        const weights = drawRadialWeights(architecture, q, drawKey);
        return applyToBatchAndContext(architecture, weights, batchX, contextX);
      };
      return stackDraws(draw, options.trainingSamples, key);
    },
    represent(q, samples, key) {
      const draw = (drawKey: Key) => drawRadialWeights(architecture, q, drawKey);
      return representMembers(setup, T.vmap(draw)(T.splitKeys(key, samples)));
    },
  };
}
