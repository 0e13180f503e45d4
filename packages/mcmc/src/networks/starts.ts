// Where the chains of a network begin.
import type { FitContext, LikelihoodParams, Weights } from "@fsvi/model";
import { fitMap, networkOptions, type NetworkSetup, renamePhase } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { NetworkParams } from "./target";

const { optimizer, batchSize, validationFraction, patience } = networkOptions({ steps: 1 });

const pretrainingSchema = (defaultSteps: number) =>
  z.strictObject({
    steps: z
      .int()
      .min(0)
      .default(defaultSteps)
      .describe(
        "The most gradient steps for each start. With 0 it is the network's initial weights.",
      ),
    optimizer,
    batchSize,
    validationFraction,
    patience,
  });

type PretrainingSchema = ReturnType<typeof pretrainingSchema>;

export type Pretraining = z.output<PretrainingSchema>;

export const pretrainingOption = (defaultSteps: number): z.ZodPrefault<PretrainingSchema> =>
  pretrainingSchema(defaultSteps)
    .prefault({})
    .describe(
      "How each chain's own start is trained: `steps` (0 for not at all), `optimizer`, `batchSize`, `validationFraction` and `patience`.",
    );

/**
 * Trains a MAP estimate for each chain, each from its own initial weights.
 *
 * @param logPrior - Defaults to a standard normal, whatever the chains' own prior. The mode under a tight or
 * hierarchical one is often a network that has learned nothing, far from where the posterior has its mass.
 */
export async function trainStarts(
  setup: NetworkSetup,
  { chains, pretraining }: { chains: number; pretraining: Pretraining },
  { key, monitor }: FitContext,
  logPrior?: (weights: Weights, key: Key) => Tensor,
): Promise<NetworkParams[]> {
  const chainKeys = T.splitKey(key, chains);
  if (pretraining.steps === 0)
    return chainKeys.map((chainKey) => ({
      weights: setup.architecture.init(chainKey),
      noise: setup.likelihoodParams,
    }));

  const settings = { ...pretraining, priorPrecision: 1 };
  const starts: NetworkParams[] = [];
  for (const [chain, chainKey] of chainKeys.entries()) {
    const phase = `training start ${chain + 1} of ${chains}`;
    const context = { key: chainKey, monitor: renamePhase(monitor, phase) };
    const { params } = await fitMap(setup, settings, context, { logPrior });
    // A calibrated temperature belongs to the point estimate, and not to the posterior.
    const { logTemperature, ...noise } = params.likelihoodParams;
    starts.push({ weights: params.weights, noise });
  }
  return starts;
}

/** The starts' mean noise, for the samplers that keep it fixed because one step size could not serve both it and the weights. */
export function averageNoise(starts: readonly NetworkParams[]): LikelihoodParams {
  const stacked = T.treeStack(starts.map(({ noise }) => noise));
  return T.treeMap((values) => T.mean(values, 0), stacked);
}
