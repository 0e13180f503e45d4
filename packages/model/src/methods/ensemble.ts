import { splitKey, treeStack } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineMethod } from "../contract/method";
import { networkPresets } from "../options/common";
import { weightSamples } from "../representations/weight-samples";
import { fitMap } from "../training/fit-map";
import { renamePhase } from "../training/monitor";
import { setUpNetwork } from "../training/network-setup";
import { mapOptions } from "./map";

/**
 * A deep ensemble (Lakshminarayanan et al., 2017): the equal mixture of networks trained as by
 * {@link map}, each from its own start, with its own held-out rows and noise. It costs `members`
 * times as much. The loss trace is the members' traces end to end. From a trained network all
 * start alike, so they differ less.
 */
export const ensemble = defineMethod({
  name: "ensemble",
  summary: "A mixture of independently trained networks",
  tasks: ["regression", "classification"],
  schema: z.strictObject({
    ...mapOptions,
    members: z.int().positive().max(1000).default(5).describe("How many networks."),
  }),
  presets: networkPresets,
  async fit(problem, options, { key, monitor }) {
    const setup = setUpNetwork(problem, options.network);
    const fits = [];
    for (const [i, memberKey] of splitKey(key, options.members).entries()) {
      const phase = `member ${i + 1} of ${options.members}`;
      fits.push(
        await fitMap(setup, options, { key: memberKey, monitor: renamePhase(monitor, phase) }),
      );
    }
    const { weights, likelihoodParams } = treeStack(fits.map((fit) => fit.params));
    const statistics = treeStack(
      fits.map((fit) => setup.measureStatistics(fit.params.weights).statistics),
    );
    const diagnostics = {
      steps: fits.reduce((total, fit) => total + fit.diagnostics.steps, 0),
      lossTrace: fits.flatMap((fit) => fit.diagnostics.lossTrace),
      warnings: [],
    };
    return {
      representation: weightSamples(setup.architecture, weights, statistics),
      likelihoodParams,
      diagnostics,
    };
  },
});
