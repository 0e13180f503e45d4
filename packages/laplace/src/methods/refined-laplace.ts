import { refineGaussian, refinementSchema } from "@fsvi/flows/internal";
import { defineMethod } from "@fsvi/model";
import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { choiceOptions } from "../curvature/options";
import { fitLaplace } from "../fitting/approximate";
import { fitMapEstimate, mapPresets } from "../fitting/map-estimate";
import { checkLaplaceOptions, laplaceOptions } from "../fitting/options";
import { calibrateNoise } from "../tuning/validation";

const { predictive, refine, weightPrior, ...baseOptions } = laplaceOptions;

const schema = z.strictObject({
  ...baseOptions,
  structure: choiceOptions.structure
    .prefault("full")
    .describe(
      "How the curvature of the base approximation is held, as for laplace. All layers of a large network need diagonal or kronecker.",
    ),
  refinement: refinementSchema
    .omit({ predictiveSamples: true })
    .prefault({})
    .describe(
      "The `flow` and how it is trained (`steps`, `batchSize`, `optimizer`); the `priorPrecision` τ of its target, by default the tuned one; and its `base`, posterior or standard.",
    ),
});

/**
 * A {@link laplace} approximation pushed through a short normalising flow, which brings it closer to the true
 * posterior (Kristiadi, Eschenhagen and Hennig, 2022). `refine` in `@fsvi/flows` gives the objective and
 * its cost. The result is a mixture of networks that are not linearised.
 */
export const refinedLaplace = defineMethod({
  name: "refined-laplace",
  summary: "A Laplace approximation, refined by a normalising flow",
  tasks: ["regression", "classification"],
  schema,
  presets: mapPresets,
  async fit(problem, givenOptions, { key, monitor }) {
    const options = { ...givenOptions, predictive: "network", refine: { type: "none" } } as const;
    checkLaplaceOptions(problem, options);
    const [trainKey, fitKey, flowKey] = splitKey(key, 3);
    const needsValidation = options.tune === "validation";
    const map = await fitMapEstimate(problem, options, { key: trainKey, monitor }, needsValidation);
    const { state, observation, diagnostics } = await fitLaplace(problem, map, options, {
      key: fitKey,
      monitor,
    });
    const refined = await refineGaussian(
      state.approximation.toWeightGaussian(),
      { ...map.training, ...observation },
      { ...options.refinement, predictiveSamples: options.predictiveSamples },
      { key: flowKey, monitor },
    );
    return {
      representation: refined.representation,
      likelihoodParams: calibrateNoise(refined.representation, observation, map.validation),
      diagnostics: {
        ...diagnostics,
        steps: diagnostics.steps + refined.diagnostics.steps,
        lossTrace: [...diagnostics.lossTrace, ...refined.diagnostics.lossTrace],
      },
    };
  },
});
