import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineMethod } from "../contract/method";
import { OptionError } from "../errors";
import { dropoutTap } from "../networks/dropout";
import { dropoutNetwork, dropoutRate } from "../representations/dropout-network";
import { VALIDATION_SAMPLES } from "../training/held-out";
import { predictiveSamplesOption, setUpNetwork } from "../training/network-training";
import { fitPoint, pointOptions } from "./point-estimate";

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
    rate: dropoutRate.default(0.05).describe("The probability of dropping each hidden unit."),
    predictiveSamples: predictiveSamplesOption,
  }),
  async fit(problem, options, { key, monitor }) {
    const { rate, predictiveSamples } = options;
    const setup = setUpNetwork(problem, options.network);
    const { architecture } = setup;
    if (architecture.layers.length < 2)
      throw new OptionError("dropout needs a network with a hidden layer.");

    const [trainKey, predictKey] = splitKey(key);
    const { params, diagnostics } = await fitPoint(
      setup,
      options,
      { key: trainKey, monitor },
      {
        tap: (stepKey) => dropoutTap(architecture, rate, stepKey, false),
        predictive: (weights, maskKey) =>
          dropoutNetwork(architecture, weights, {
            rate,
            samples: VALIDATION_SAMPLES,
            key: maskKey,
          }),
      },
    );
    const representation = dropoutNetwork(architecture, params.weights, {
      rate,
      samples: predictiveSamples,
      key: predictKey,
    });
    return { representation, likelihoodParams: params.noise, diagnostics };
  },
});
