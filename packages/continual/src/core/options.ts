// The options that learners share.
import { mlp } from "@fsvi/model";
import {
  count,
  networkOptions,
  networkSchema,
  positive,
  predictiveSamplesOption,
} from "@fsvi/model/internal";
import { z } from "zod";
import { selectionSchema } from "../memory/rules";

const { optimizer, batchSize, standardize } = networkOptions({ steps: 1 });

export const commonOptions = {
  network: networkSchema
    .prefault("mlp")
    .describe(
      "Any that ends in a dense layer and has no batch normalisation. Each head has its own last layer.",
    ),
  steps: count.default(2000).describe("The gradient steps for each task."),
  batchSize,
  noiseVariance: z
    .union([positive, z.array(positive)])
    .optional()
    .describe(
      "Fixes the Gaussian noise on numeric targets, in their units squared. By default it is learned from all tasks.",
    ),
  standardize: standardize.describe(
    "Centres and scales the inputs by the first task, and a head's targets by its first. Results are in your units either way.",
  ),
};

export type CommonOptions = z.output<z.ZodObject<typeof commonOptions>>;

export const gradientOptions = { ...commonOptions, optimizer };

export type GradientOptions = z.output<z.ZodObject<typeof gradientOptions>>;

// The return type is the schemas' own, from which each learner's option types are derived.
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types
export const memoryOptions = (perTask = 40, selection = "random") => ({
  memoryPerTask: z
    .int()
    .min(0)
    .default(perTask)
    .describe("How many rows of each task it remembers."),
  memoryBudget: count
    .default(2000)
    .describe(
      "The most rows that it ever holds. Past that, the tasks with the most give up their least useful.",
    ),
  selection: selectionSchema
    .prefault(selection)
    .describe("Which rows: random, lambda, leverage or scored."),
});

export type MemoryOptions = z.output<z.ZodObject<ReturnType<typeof memoryOptions>>>;

export const precisionOption = (standard: number): z.ZodDefault<z.ZodNumber> =>
  positive.default(standard).describe("δ, of the prior N(0, 1/δ) on each weight.");

export const samplingOptions = {
  trainingSamples: count.max(1000).default(2).describe("The draws at each step."),
  initialVariance: positive.default(1e-4).describe("Of a weight that has not been trained."),
  predictiveSamples: predictiveSamplesOption,
};

export type SamplingOptions = z.output<z.ZodObject<typeof samplingOptions>>;

/** Jacobians at many points are cheap only for dense layers, so images get the network of the published benchmarks. */
export const imagePreset = {
  network: mlp({ hidden: [256, 256], activation: "relu" }).toJSON(),
  steps: 1000,
};

export const imageRate = (
  learningRate: number,
): typeof imagePreset & { optimizer: { type: string; learningRate: number } } => ({
  ...imagePreset,
  optimizer: { type: "adam", learningRate },
});
