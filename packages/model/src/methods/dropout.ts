import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineMethod } from "../contract/method";
import { OptionError } from "../errors";
import { dropoutNetwork, dropoutRate } from "../representations/dropout-network";
import { VALIDATION_SAMPLES } from "../training/held-out";
import {
  networkPresets,
  predictiveSamplesOption,
  setUpNetwork,
} from "../training/network-training";
import { fitPoint, pointOptions } from "./point-estimate";

const RATE = 0.05;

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
    ...pointOptions,
    rate: dropoutRate.describe(
      `The probability of dropping a unit. Defaults to that of the network's dropout layers, or without any to ${RATE} on every hidden unit.`,
    ),
    predictiveSamples: predictiveSamplesOption,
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
    const rate = options.rate ?? (hasDropout ? undefined : RATE);

    const [trainKey, predictKey] = splitKey(key);
    const { params, diagnostics } = await fitPoint(
      setup,
      options,
      { key: trainKey, monitor },
      {
        rate,
        predictive: (architecture, weights, maskKey) =>
          dropoutNetwork(architecture, weights, {
            rate,
            samples: Math.min(samples, VALIDATION_SAMPLES),
            key: maskKey,
          }),
      },
    );
    const representation = dropoutNetwork(setup.settled(params.weights), params.weights, {
      rate,
      samples,
      key: predictKey,
    });
    return { representation, likelihoodParams: params.noise, diagnostics };
  },
});
