// The options and presets that the network samplers share.
import type { MlpOptions } from "@fsvi/model";
import { networkOptions, networkPresets } from "@fsvi/model/authoring";
import { weightPriorSchema } from "@fsvi/priors/internal";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { pretrainingOption } from "./starts";

// The return type is inferred, because each method's option types are derived from these schemas.
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types
export function modelOptions(defaults: MlpOptions) {
  const { network, likelihood, standardize, meanFunction } = networkOptions({
    steps: 1,
    network: defaults,
  });
  return { network, likelihood, standardize, meanFunction };
}

export const weightPriorOption = weightPriorSchema
  .prefault("hierarchical")
  .describe(
    "The prior on the weights: gaussian, hierarchical, or one that was matched to a prior on functions.",
  );

export const langevinOptions = {
  ...modelOptions({}),
  pretraining: pretrainingOption(4000),
  ...planOptions({ warmup: 500, draws: 25, thin: 200 }),
  batchSize: z.int().positive().default(128).describe("Rows per step."),
};

export const langevinStepSizeOption = z
  .number()
  .positive()
  .optional()
  .describe(
    "The Langevin step size ε. By default it follows from the largest curvature at the start, and from the noise of the batches.",
  );

const { network, optimizer, steps } = networkPresets.images;

export const chainPresets = {
  images: {
    network,
    pretraining: { optimizer, steps },
    chains: 2,
    warmup: 500,
    draws: 10,
    thin: 100,
  },
  // A trained network is already a good start.
  trained: { standardize: false, pretraining: { steps: 0 } },
};
