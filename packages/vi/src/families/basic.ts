import { gaussianWeights, type MeanField, type Network, type Weights } from "@fsvi/model";
import { dropoutHooks, dropoutNetwork, type NetworkSetup } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { applyMembers, initMembers, representMembers } from "../common/members";
import { stackDraws } from "../common/tensors";
import { drawWeights, isotropicGaussian } from "../mean-field/distribution";
import { applyToBatchAndContext, type Family } from "./family";

/** A point estimate. The network's own dropout layers act in training only. */
export function pointFamily(setup: NetworkSetup): Family<Weights> {
  const { architecture } = setup;
  return {
    init: architecture.init,
    drawOutputs(weights, batchX, contextX, key) {
      const hooks = dropoutHooks(architecture, { key, shared: false });
      const outputs = applyToBatchAndContext(architecture, weights, batchX, contextX, hooks);
      return T.expandDims(outputs, 0);
    },
    represent: (weights) => representMembers(setup, T.treeStack([weights])),
  };
}

/** Several networks that are trained jointly. Each member is one draw. */
export function ensembleFamily(
  setup: NetworkSetup,
  network: Network,
  members: number,
): Family<Weights> {
  const { architecture } = setup;
  return {
    init: (key) => initMembers(architecture, network, members, key),
    drawOutputs: (weights, batchX, contextX) =>
      applyMembers(architecture, weights, batchX, contextX),
    represent: (weights) => representMembers(setup, weights),
  };
}

interface DropoutFamilyOptions {
  /** Defaults to the rates of the network's dropout layers. */
  readonly rate?: number;
  readonly trainingSamples: number;
  /** Gives all context points one mask, so that their outputs come from one function. */
  readonly sharedMasks: boolean;
}

/** Monte Carlo dropout. */
export function dropoutFamily(
  { architecture, measureStatistics }: NetworkSetup,
  { rate, trainingSamples, sharedMasks }: DropoutFamilyOptions,
): Family<Weights> {
  const drawMasks = (key: Key, shared: boolean) =>
    dropoutHooks(architecture, { key, shared, rate });
  return {
    init: architecture.init,
    drawOutputs(weights, batchX, contextX, key) {
      const draw = (drawKey: Key) => {
        const batchMasks = drawMasks(T.foldIn(drawKey, 0), false);
        const contextMasks = drawMasks(T.foldIn(drawKey, 1), sharedMasks);
        return applyToBatchAndContext(
          architecture,
          weights,
          batchX,
          contextX,
          batchMasks,
          contextMasks,
        );
      };
      return stackDraws(draw, trainingSamples, key);
    },
    represent: (weights, samples, key) =>
      dropoutNetwork(measureStatistics(weights), weights, { rate, samples, key }),
  };
}

export interface MeanFieldFamilyOptions {
  readonly initialVariance: number;
  readonly trainingSamples: number;
}

/** Independent Gaussian weights. */
export function meanFieldFamily(
  { architecture, measureStatistics }: NetworkSetup,
  { initialVariance, trainingSamples }: MeanFieldFamilyOptions,
): Family<MeanField> {
  return {
    init: (key) => isotropicGaussian(architecture.init(key), initialVariance),
    drawOutputs(q, batchX, contextX, key) {
      const draw = (drawKey: Key) =>
        applyToBatchAndContext(architecture, drawWeights(q, drawKey), batchX, contextX);
      return stackDraws(draw, trainingSamples, key);
    },
    represent: (q, samples, key) =>
      gaussianWeights(measureStatistics(q.mean), q, { linearized: false, samples, key }),
  };
}
