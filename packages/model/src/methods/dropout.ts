import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineMethod } from "../contract/method";
import { OptionError } from "../errors";
import { commonOptions, networkPresets } from "../options/common";
import { dropoutNetwork } from "../representations/dropout-network";
import { fitMap } from "../training/fit-map";
import { setUpNetwork } from "../training/network-setup";
import { mapOptions } from "./map";

const DEFAULT_RATE = 0.05;

/** Enough to rank checkpoints, since each is scored with the same masks. */
const VALIDATION_SAMPLES = 20;

/**
 * Monte Carlo dropout (Gal and Ghahramani, 2016): trained as by {@link map} with hidden units
 * dropped at random, and predicting with the mixture over such masks. Prediction costs one forward
 * pass per mask.
 */
export const dropout = defineMethod({
  name: "dropout",
  summary: "Monte Carlo dropout",
  tasks: ["regression", "classification"],
  schema: z.strictObject({
    ...mapOptions,
    rate: commonOptions.dropoutRate.describe(
      `The probability of dropping a unit. Defaults to that of the network's dropout layers, or without any to ${DEFAULT_RATE} on every hidden unit.`,
    ),
    predictiveSamples: commonOptions.predictiveSamples,
  }),
  presets: { ...networkPresets, images: { ...networkPresets.images, predictiveSamples: 20 } },
  async fit(problem, options, { key, monitor }) {
    const { predictiveSamples: samples } = options;
    const setup = setUpNetwork(problem, options.network);
    const { hasDropout, layers } = setup.architecture;
    if (!hasDropout && layers.filter(({ kind }) => kind === "dense" || kind === "conv").length < 2)
      throw new OptionError(
        "dropout needs a network with a hidden layer that is dense or convolutional.",
      );
    const rate = options.rate ?? (hasDropout ? undefined : DEFAULT_RATE);

    const [trainKey, predictKey] = splitKey(key);
    const { params, diagnostics } = await fitMap(
      setup,
      options,
      { key: trainKey, monitor },
      {
        dropoutRate: rate,
        predictive: (architecture, weights, maskKey) =>
          dropoutNetwork(architecture, weights, {
            rate,
            samples: Math.min(samples, VALIDATION_SAMPLES),
            key: maskKey,
          }),
      },
    );
    const representation = dropoutNetwork(setup.measureStatistics(params.weights), params.weights, {
      rate,
      samples,
      key: predictKey,
    });
    return { representation, likelihoodParams: params.likelihoodParams, diagnostics };
  },
});
