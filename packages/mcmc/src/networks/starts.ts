// Where the chains of a network begin.
import type { FitContext, LikelihoodParams, Weights } from "@fsvi/model";
import {
  fitPoint,
  inPhase,
  networkOptions,
  type NetworkSetup,
  stackTrees,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Member } from "./target";

const { optimizer, batchSize, validationFraction, patience } = networkOptions({ steps: 1 });

const pretrainingOf = (steps: number) =>
  z.strictObject({
    steps: z.int().min(0).default(steps),
    optimizer,
    batchSize,
    validationFraction,
    patience,
  });

export type Pretraining = z.output<ReturnType<typeof pretrainingOf>>;

export const pretrainingOption = (steps: number): z.ZodPrefault<ReturnType<typeof pretrainingOf>> =>
  pretrainingOf(steps)
    .prefault({})
    .describe(
      "How each chain's own start is trained: `steps` (0 for not at all), `optimizer`, `batchSize`, `validationFraction` and `patience`.",
    );

/**
 * @param logPrior - Defaults to a standard normal, whatever the chains' own prior. The mode under a tight or
 * hierarchical one is often a network that has learned nothing, far from where the posterior has its mass.
 */
export async function startsOf(
  setup: NetworkSetup,
  { chains, pretraining }: { chains: number; pretraining: Pretraining },
  { key, monitor }: FitContext,
  logPrior?: (weights: Weights, key: Key) => Tensor,
): Promise<Member[]> {
  const starts: Member[] = [];
  for (const [i, own] of T.splitKey(key, chains).entries()) {
    if (pretraining.steps === 0) {
      starts.push({ weights: setup.architecture.init(own), noise: setup.noise });
      continue;
    }
    const context = { key: own, monitor: inPhase(monitor, `training start ${i + 1} of ${chains}`) };
    const {
      weights,
      noise: { logTemperature, ...noise },
    } = (await fitPoint(setup, { ...pretraining, priorPrecision: 1 }, context, { logPrior }))
      .params;
    starts.push({ weights, noise });
  }
  return starts;
}

/** For the samplers that hold the noise still, since one step size could not serve both it and the weights. */
export const pooledNoise = (starts: readonly Member[]): LikelihoodParams =>
  T.treeMap((all) => T.mean(all, 0), stackTrees(starts.map(({ noise }) => noise)));
