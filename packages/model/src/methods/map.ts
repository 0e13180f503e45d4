import { z } from "zod";
import { defineMethod } from "../contract/method";
import { stackTrees, weightSamples } from "../representations/weight-samples";
import { networkPresets, setUpNetwork } from "../training/network-training";
import { fitPoint, pointOptions } from "./point-estimate";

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
  schema: z.strictObject(pointOptions),
  presets: networkPresets,
  async fit(problem, options, context) {
    const setup = setUpNetwork(problem, options.network);
    const { params, diagnostics } = await fitPoint(setup, options, context);
    const representation = weightSamples(
      setup.settled(params.weights),
      stackTrees([params.weights]),
    );
    return { representation, likelihoodParams: params.noise, diagnostics };
  },
});
