// The options of a post-hoc Laplace approximation, and the checks that they go together.
import { type Likelihood, type Network, OptionError, type Problem } from "@fsvi/model";
import { commonOptions } from "@fsvi/model/authoring";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import { requireGaussianVariances } from "@fsvi/priors/internal";
import { defineVariant, variantOption } from "../common/variant";
import { createDesign } from "../curvature/design";
import { choiceOptions, type Choices } from "../curvature/options";
import { isBridge, type LinkSettings, predictiveOption } from "../posterior/links";
import { checkValidationOptions, validationOptions } from "../tuning/validation";
import { fixedPriorOption, mapOptions } from "./map-estimate";

const refinements = z.discriminatedUnion("type", [
  defineVariant("none", "Keeps the trained weights as the posterior mean.", {}),
  defineVariant(
    "mode",
    "A second Laplace approximation, at the mode of the linearised network.",
    {},
  ),
  defineVariant(
    "variational",
    "Natural-gradient variational inference in the linearised network.",
    {
      steps: z
        .int()
        .positive()
        .default(250)
        .describe("How many steps to take. Each is a pass over the data."),
      stepSize: z
        .number()
        .positive()
        .max(1)
        .default(0.01)
        .describe("β, the size of each natural-gradient step, at most 1."),
    },
  ),
]);

export const laplaceOptions = {
  ...mapOptions,
  weightPrior: fixedPriorOption,
  ...choiceOptions,
  curvatureRows: z
    .int()
    .positive()
    .optional()
    .describe("Measures the curvature on this many random rows, scaled up to stand for all."),
  tune: z
    .enum(["evidence", "validation", "none"])
    .default("evidence")
    .describe(
      "How the prior precision and a learned Gaussian noise are chosen, with the weights fixed.",
    ),
  ...validationOptions,
  refine: variantOption(refinements)
    .prefault("none")
    .describe(
      "Moves the posterior mean within the linearised network: to its mode, or by variational steps (`steps`, `stepSize`).",
    ),
  predictive: predictiveOption,
  predictiveSamples: commonOptions.predictiveSamples,
};

export type LaplaceOptions = z.output<z.ZodObject<typeof laplaceOptions>>;

type LinkOptions = Pick<LaplaceOptions, "predictive" | "predictiveSamples">;

/** Refuses a curvature that is too large or a predictive that cannot work, before any time is spent on training. */
export function checkFeasibility(
  { x, latents, likelihood }: Problem,
  options: Choices & LinkOptions & { network: Network },
): void {
  const { subset, predictive } = options;
  const architecture = options.network.build(x.shape.slice(1), latents);
  // A subnetwork's weights are not selected yet, so the first ones stand in for them.
  const indices =
    subset.type === "subnetwork"
      ? Array.from({ length: Math.min(subset.size, 1e6) }, (_, i) => i)
      : undefined;
  const { view, structure } = createDesign(architecture, options, indices);
  // Throws if the sums would be too large.
  structure.layout(x.shape[0]);
  if (predictive === "network" && view.options.independentOutputs) {
    throw new OptionError(
      'With independentOutputs no one network stands for a draw, so predictive cannot be "network".',
    );
  }
  if (isBridge(predictive) && (likelihood.task === "regression" || latents < 2)) {
    throw new OptionError(
      'The bridge needs classes with a logit each. Use predictive: "probit", or the categorical likelihood.',
    );
  }
}

function checkWeightPrior(problem: Problem, options: LaplaceOptions): void {
  const { weightPrior, network, tune, subset, structure } = options;
  if (!weightPrior) return;
  // Throws if the prior is not Gaussian.
  requireGaussianVariances(
    "laplace",
    weightPrior,
    network.build(problem.inputShape, problem.latents),
  );
  const hasJointBias = structure.type === "kronecker" && structure.jointBias;
  if (tune !== "none" || subset.type === "subnetwork" || hasJointBias) {
    throw new OptionError(
      'A weightPrior is kept as it is, so it needs tune: "none", and neither a subnetwork nor jointBias.',
    );
  }
}

/** Refuses options that do not suit the problem or each other. */
export function checkLaplaceOptions(problem: Problem, options: LaplaceOptions): void {
  checkFeasibility(problem, options);
  checkValidationOptions(options, problem.likelihood);
  checkWeightPrior(problem, options);
  const structure = options.structure.type;
  if (options.curvatureRows && structure === "gp") {
    throw new OptionError(
      "The gp structure chooses its own rows. Use structure.points, not curvatureRows.",
    );
  }
  if (options.refine.type === "variational" && (structure === "gp" || structure === "low-rank")) {
    throw new OptionError(
      `Variational refinement needs the full, diagonal or kronecker structure, not ${structure}.`,
    );
  }
}

/** The probit, which is the default, is for classification, so regression samples instead. */
export function chooseLink(
  { predictive, predictiveSamples }: LinkOptions,
  { task }: Likelihood,
  key: Key,
): LinkSettings {
  return {
    predictive: task === "regression" && predictive === "probit" ? "sampled" : predictive,
    samples: predictiveSamples,
    key,
  };
}
