import { treeStack } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineMethod } from "../contract/method";
import { commonOptions, networkOptions, networkPresets } from "../options/common";
import { weightSamples } from "../representations/weight-samples";
import { fitMap } from "../training/fit-map";
import { setUpNetwork } from "../training/network-setup";

export const mapOptions = {
  ...networkOptions({ steps: 5000 }),
  priorPrecision: commonOptions.priorPrecision,
  weightPrior: commonOptions.weightPrior,
};

/**
 * One network at a mode of its posterior. It minimises
 *
 * ```math
 * -\sum_i \log p(y_i \mid f(x_i; w)) + \tfrac{\lambda}{2} \|w\|^2.
 * ```
 *
 * Its error bars are noise alone, which makes it the baseline for all others. A step costs one
 * forward and one backward pass.
 */
export const map = defineMethod({
  name: "map",
  summary: "One trained network; its error bars are noise alone",
  tasks: ["regression", "classification"],
  schema: z.strictObject(mapOptions),
  presets: networkPresets,
  async fit(problem, options, context) {
    const setup = setUpNetwork(problem, options.network);
    const { params, diagnostics } = await fitMap(setup, options, context);
    const representation = weightSamples(
      setup.measureStatistics(params.weights),
      treeStack([params.weights]),
    );
    return { representation, likelihoodParams: params.likelihoodParams, diagnostics };
  },
});
