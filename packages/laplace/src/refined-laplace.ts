import { refineGaussian, refinementSchema } from "@fsvi/flows/internal";
import { defineMethod } from "@fsvi/model";
import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { approximate, laplaceOptions, requireOptions } from "./approximate";
import { choiceOptions } from "./curvature/choices";
import { startFrom, startPresets } from "./start";
import { calibratedNoise } from "./tuning/validation";

const { predictive, refine, weightPrior, ...baseOptions } = laplaceOptions;

const schema = z.strictObject({
  ...baseOptions,
  structure: choiceOptions.structure
    .prefault("full")
    .describe(
      "How the curvature of the base is held, as for laplace. All layers of a large network need diagonal or kronecker.",
    ),
  refinement: refinementSchema
    .omit({ predictiveSamples: true })
    .prefault({})
    .describe(
      "The `flow` and how it is trained (`steps`, `batchSize`, `optimizer`); the `priorPrecision` τ of its target, by default the tuned one; and its `base`, posterior or standard.",
    ),
});

/**
 * A {@link laplace} approximation pushed through a short flow, which brings it closer to the true
 * posterior (Kristiadi, Eschenhagen and Hennig, 2022). `refine` in `@fsvi/flows` gives the objective and
 * its cost. The result is a mixture of networks that are not linearised.
 */
export const refinedLaplace = defineMethod({
  name: "refined-laplace",
  summary: "A Laplace approximation, refined by a normalising flow",
  tasks: ["regression", "classification"],
  schema,
  presets: startPresets,
  async fit(problem, own, { key, monitor }) {
    const options = { ...own, predictive: "network", refine: { type: "none" } } as const;
    requireOptions(problem, options);
    const [trainKey, fitKey, flowKey] = splitKey(key, 3);
    const start = await startFrom(
      problem,
      options,
      { key: trainKey, monitor },
      options.tune === "validation",
    );
    const { state, noise, diagnostics } = await approximate(problem, start, options, {
      key: fitKey,
      monitor,
    });
    const refined = await refineGaussian(
      state.approximation.overWeights(),
      { ...start.training, likelihood: problem.likelihood, noise },
      { ...own.refinement, predictiveSamples: own.predictiveSamples },
      { key: flowKey, monitor },
    );
    return {
      representation: refined.representation,
      likelihoodParams: calibratedNoise(refined.representation, start, noise),
      diagnostics: {
        ...diagnostics,
        steps: diagnostics.steps + refined.diagnostics.steps,
        lossTrace: [...diagnostics.lossTrace, ...refined.diagnostics.lossTrace],
      },
    };
  },
});
