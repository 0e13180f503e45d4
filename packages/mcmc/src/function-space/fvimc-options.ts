import { commonOptions, networkOptions } from "@fsvi/model/authoring";
import { z } from "zod";
import { langevinStepSizeOption } from "../networks/options";
import { mapKind } from "./maps";
import { measurementOptions } from "./measurements";

const { patience, ...trainingOptions } = networkOptions({
  steps: 1000,
  network: { hidden: [50], activation: "tanh" },
});

export const fvimcSchema = z.strictObject({
  ...trainingOptions,
  steps: trainingOptions.steps.describe("The gradient steps in each variational stage."),
  validationFraction: trainingOptions.validationFraction.describe(
    "The share of rows held out as a validation set, to calibrate the noise or temperature.",
  ),
  ...measurementOptions,
  stages: z
    .int()
    .positive()
    .refine(
      (stages) => stages % 2 === 1,
      "must be odd, since a variational stage comes first and last",
    )
    .default(5)
    .describe(
      "K, the odd number of stages, variational and sampling in turn. With 1 it is Wasserstein variational inference alone.",
    ),
  trainingSamples: z
    .int()
    .positive()
    .min(2)
    .max(1000)
    .default(16)
    .describe("The functions drawn at each variational step."),
  initialVariance: z
    .number()
    .positive()
    .default(1e-3)
    .describe("The variance that each weight starts with."),
  wassersteinWeight: z
    .number()
    .min(0)
    .default(1)
    .describe("The weight in the loss of the Wasserstein distance from the prior."),
  varianceWeight: z
    .number()
    .min(0)
    .default(1)
    .describe(
      "The weight in the loss of the gap between the functions' variances and the prior's.",
    ),
  criticSteps: z
    .int()
    .positive()
    .default(20)
    .describe("The steps that train the Wasserstein critic, after every ten variational steps."),
  samplingSteps: z
    .int()
    .positive()
    .min(80)
    .default(400)
    .describe("The Langevin steps in each sampling stage. Every tenth of the second half is kept."),
  stepSize: langevinStepSizeOption,
  maps: z
    .array(mapKind)
    .min(1)
    .default(["linear", "tanh"])
    .describe("The kinds of invertible map to choose among: linear, tanh or sigmoid."),
  mapSteps: z.int().positive().default(200).describe("The gradient steps that fit each map."),
  mapHidden: z
    .array(z.int().positive())
    .default([50, 50])
    .describe("The hidden widths of the network that gives a map's shifts."),
  predictiveSamples: commonOptions.predictiveSamples,
});

export type FvimcOptions = z.output<typeof fvimcSchema>;
