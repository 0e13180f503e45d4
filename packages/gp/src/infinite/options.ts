// The options of `nngp`, and the grid of network designs that they span.
import { OptionError } from "@fsvi/model";
import { commonOptions, isTrained } from "@fsvi/model/authoring";
import type { InfiniteWidthOptions } from "@fsvi/priors";
import type { Shape } from "@fsvi/tensor-core";
import { z } from "zod";
import { heuristicOption } from "../common/links";

export const DEFAULT_PROBABILITIES = "argmax";

/** An option that lists the values of one axis of the grid search. */
function gridOption<Item extends z.ZodType>(
  item: Item,
  defaults: z.output<Item>[],
  description: string,
) {
  return z
    .array(item)
    .min(1)
    .default(defaults)
    .describe(`${description} Every combination is tried.`);
}

export const nngpSchema = z.strictObject({
  activations: gridOption(
    z.enum(["relu", "erf"]),
    ["relu", "erf"],
    "Activations of the hidden layers.",
  ),
  depths: gridOption(z.int().positive().max(200), [1, 4, 16], "Numbers of hidden layers."),
  weightVariances: gridOption(
    z.number().positive(),
    [1, 2, 4],
    "Prior variances of a weight, times the number of its layer's inputs.",
  ),
  biasVariances: gridOption(z.number().min(0), [0.09, 1], "Prior variances of a bias."),
  readouts: gridOption(
    z.enum(["body", "plain"]),
    ["body"],
    "Weight and bias variances of the last layer: body for those of the hidden layers, and plain for 1 and 0.",
  ),
  convolutional: z
    .boolean()
    .default(false)
    .describe(
      "For images: 3 × 3 convolutions without pooling, at the cost of a dense layer for each pixel.",
    ),
  searchRows: z
    .int()
    .positive()
    .max(3000)
    .default(500)
    .describe(
      "The most rows, chosen at random, on which the kernel, its scale and the noise variance are chosen.",
    ),
  probabilities: heuristicOption
    .default(DEFAULT_PROBABILITIES)
    .describe(
      "For classification, how outputs become probabilities: argmax is the chance that each is the largest, pairwise a product over pairs, and softmax ignores the variance.",
    ),
  temperature: z
    .number()
    .positive()
    .optional()
    .describe(
      "For classification, what multiplies the variance in those probabilities. By default it is chosen by leave-one-out cross-validation.",
    ),
  trainingTime: z
    .number()
    .min(0)
    .optional()
    .describe(
      "Replaces the Bayesian posterior by an ensemble of such networks after this much gradient flow, in units of 1 / Θ(x, x).",
    ),
  network: commonOptions.network
    .refine(isTrained, "expected a trained network")
    .optional()
    .describe(
      "A trained network, whose last hidden layer the kernel then reads in place of the inputs.",
    ),
  standardize: commonOptions.standardize,
  meanFunction: commonOptions.meanFunction,
});

export type NngpOptions = z.output<typeof nngpSchema>;

/** Every combination of the grid's values. */
export function listDesigns(options: NngpOptions, inputShape: Shape): InfiniteWidthOptions[] {
  if (options.convolutional && inputShape.length < 3)
    throw new OptionError("convolutional needs images, and no network.");
  const image = options.convolutional ? (inputShape as [number, number, number]) : undefined;
  const designs: InfiniteWidthOptions[] = [];
  for (const activation of options.activations)
    for (const depth of options.depths)
      for (const weightVariance of options.weightVariances)
        for (const biasVariance of options.biasVariances)
          for (const readout of options.readouts)
            designs.push({ activation, depth, weightVariance, biasVariance, readout, image });
  return designs;
}
