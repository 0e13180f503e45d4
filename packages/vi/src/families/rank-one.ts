import type { Hooks, MeanField, Weights } from "@fsvi/model";
import { type NetworkSetup } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { representMembers } from "../common/members";
import { drawWeights, isotropicGaussian } from "../mean-field/distribution";
import { applyToBatchAndContext, type Family, getHiddenLayers } from "./family";

interface RankOneParams {
  /** W, which all members share. */
  readonly shared: Weights;
  /** For each hidden layer: u in `weight`, as members × inputs, and v in `bias`, as members × outputs. */
  readonly factors: MeanField;
}

/** The square of softplus(−3). */
const INITIAL_FACTOR_VARIANCE = Math.log1p(Math.exp(-3)) ** 2;

/** Sends each row through a random member, as ((x ∘ u) W) ∘ v + b, without forming its weights. */
function routeRowsToMembers(shared: Weights, factors: Weights, members: number, key: Key): Hooks {
  return {
    tap(layer, input, applyShared) {
      if (!(layer.name in factors)) return applyShared(input);
      const rows = input.shape[0];
      const memberOfRow = T.randomInt(key, members, [rows]);
      const spatialAxes = input.shape.slice(2).map(() => 1);
      const gatherFactor = (factor: Tensor) =>
        T.reshape(T.gather(factor, memberOfRow), [rows, ...spatialAxes, -1]);
      const u = gatherFactor(factors[layer.name].weight);
      const v = gatherFactor(factors[layer.name].bias);
      const { weight, bias } = shared[layer.name];
      const product = layer.apply({ weight, bias: T.zerosLike(bias) }, T.mul(input, u));
      return T.add(T.mul(product, v), bias);
    },
  };
}

/** The weights W ∘ u vᵀ of one member, at a draw of its factors. */
function drawMemberWeights({ shared, factors }: RankOneParams, member: Tensor, key: Key): Weights {
  const memberFactors = T.treeMap((factor) => T.gather(factor, member), drawWeights(factors, key));
  const hiddenEntries = Object.entries(memberFactors).map(([name, { weight: u, bias: v }]) => {
    const weight = T.mul(shared[name].weight, T.mul(T.expandDims(u, 1), v));
    return [name, { ...shared[name], weight }];
  });
  return { ...shared, ...Object.fromEntries(hiddenEntries) };
}

/**
 * A rank-1 network (Dusenberry et al., 2020). Member m has the weights W ∘ uₘvₘᵀ, with Gaussian u
 * and v. In training each row goes through one member.
 */
export function rankOneFamily(setup: NetworkSetup, members: number): Family<RankOneParams> {
  const { architecture } = setup;
  return {
    init(key) {
      const initFactor = (width: number) => T.ones([members, width], architecture.dtype);
      const meanEntries = getHiddenLayers(architecture).map((layer) => {
        const inputs = layer.weightShape.at(-2) as number;
        const [outputs] = layer.outputShape.slice(-1);
        return [layer.name, { weight: initFactor(inputs), bias: initFactor(outputs) }];
      });
      return {
        shared: architecture.init(key),
        factors: isotropicGaussian(Object.fromEntries(meanEntries), INITIAL_FACTOR_VARIANCE),
      };
    },
    drawOutputs({ shared, factors }, batchX, contextX, key) {
      const [factorKey, routeKey] = T.splitKey(key);
      const hooks = routeRowsToMembers(shared, drawWeights(factors, factorKey), members, routeKey);
      const outputs = applyToBatchAndContext(architecture, shared, batchX, contextX, hooks);
      return T.expandDims(outputs, 0);
    },
    represent(params, samples, key) {
      const drawCount = members * Math.ceil(samples / members);
      const memberOfDraw = Array.from({ length: drawCount }, (_, i) => i % members);
      const draw = (drawKey: Key, member: Tensor) => drawMemberWeights(params, member, drawKey);
      const drawKeys = T.splitKeys(key, drawCount);
      const weights = T.vmap(draw)(drawKeys, T.tensor(memberOfDraw, { dtype: "int32" }));
      return representMembers(setup, weights);
    },
  };
}
