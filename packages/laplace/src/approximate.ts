// From a trained network to a tuned Laplace approximation.
import {
  type Diagnostics,
  type FitContext,
  type Fitted,
  type LikelihoodParams,
  type Likelihood,
  type Network,
  OptionError,
  type Problem,
} from "@fsvi/model";
import {
  count,
  gaussianVariances,
  positive,
  predictiveSamplesOption,
  watched,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { type Choices, choiceOptions, designOf } from "./curvature/choices";
import { measurer } from "./curvature/measure";
import { chooseWeights } from "./curvature/subnetwork";
import type { WeightView } from "./jacobian/view";
import { Approximation, decompose } from "./posterior/approximation";
import { type LinkSettings, predictiveOption } from "./posterior/links";
import { type Conditioned, refinedAtMode, refinedVariationally } from "./posterior/refine";
import { type LaplaceDetails, laplaceRepresentation, type State } from "./posterior/representation";
import { fixedPriorOption, type Start, startOptions, tooFewRows, warned } from "./start";
import {
  hyperparametersOf,
  logEvidence,
  maximizeEvidence,
  scaledNoise,
  type Tunable,
} from "./tuning/evidence";
import {
  calibratedNoise,
  criterionOf,
  requireSuitable,
  searchTunable,
  validationOptions,
} from "./tuning/validation";
import { variant } from "./variant";

const refinements = z.discriminatedUnion("type", [
  z.strictObject({ type: z.literal("none") }),
  z.strictObject({ type: z.literal("mode") }),
  z.strictObject({
    type: z.literal("variational"),
    steps: count.default(250),
    stepSize: positive.max(1).default(0.01),
  }),
]);

export const laplaceOptions = {
  ...startOptions,
  weightPrior: fixedPriorOption,
  ...choiceOptions,
  curvatureRows: count
    .optional()
    .describe("Measures the curvature on this many random rows, scaled up to stand for all."),
  tune: z
    .enum(["evidence", "validation", "none"])
    .default("evidence")
    .describe(
      "How the prior precision and a learned Gaussian noise are chosen, with the weights fixed.",
    ),
  ...validationOptions,
  refine: variant(refinements)
    .prefault("none")
    .describe(
      "Moves the mean within the linearised network: to its mode, or by variational steps (`steps`, `stepSize`).",
    ),
  predictive: predictiveOption,
  predictiveSamples: predictiveSamplesOption,
};

export type LaplaceOptions = z.output<z.ZodObject<typeof laplaceOptions>>;

type LinkOptions = Choices & Pick<LaplaceOptions, "predictive" | "predictiveSamples">;

/** Refuses what cannot work, before any time is spent on training. */
export function requireFeasible(
  { x, latents, likelihood }: Problem,
  options: LinkOptions & { network: Network },
): void {
  const { subset, predictive } = options;
  const places =
    subset.type === "subnetwork"
      ? Array.from({ length: Math.min(subset.size, 1e6) }, (_, i) => i)
      : undefined;
  const { view, structure } = designOf(
    options.network.build(x.shape.slice(1), latents),
    options,
    places,
  );
  structure.layout(x.shape[0]);
  if (predictive === "network" && view.options.independentOutputs) {
    throw new OptionError(
      'With independentOutputs no one network stands for a draw, so predictive cannot be "network".',
    );
  }
  if (predictive.endsWith("bridge") && (likelihood.task === "regression" || latents < 2)) {
    throw new OptionError(
      'The bridge needs classes with a logit each. Use predictive: "probit", or the categorical likelihood.',
    );
  }
}

export function linkOf(
  { predictive, predictiveSamples }: LinkOptions,
  { task }: Likelihood,
  key: T.Key,
): LinkSettings {
  return {
    predictive: task === "regression" && predictive === "probit" ? "sampled" : predictive,
    samples: predictiveSamples,
    key,
  };
}

export interface Approximated {
  readonly state: State;
  readonly noise: LikelihoodParams;
  readonly diagnostics: Diagnostics;
}

export function requireOptions(problem: Problem, options: LaplaceOptions): void {
  requireFeasible(problem, options);
  requireSuitable(options, problem.likelihood);
  const { type } = options.structure;
  if (options.weightPrior) {
    gaussianVariances(
      "laplace",
      options.weightPrior,
      options.network.build(problem.inputShape, problem.latents),
    );
    if (
      options.tune !== "none" ||
      options.subset.type === "subnetwork" ||
      (type === "kronecker" && options.structure.jointBias)
    )
      throw new OptionError(
        'A weightPrior is kept as it is, so it needs tune: "none", and neither a subnetwork nor jointBias.',
      );
  }
  if (options.curvatureRows && type === "gp")
    throw new OptionError(
      "The gp structure chooses its own rows. Use structure.points, not curvatureRows.",
    );
  if (options.refine.type === "variational" && (type === "gp" || type === "low-rank"))
    throw new OptionError(
      `Variational refinement needs the full, diagonal or kronecker structure, not ${type}.`,
    );
}

function logPrecisionOf(
  view: WeightView,
  { weightPrior, priorPrecision }: LaplaceOptions,
): T.Tensor {
  if (!weightPrior) return T.full([view.groups], Math.log(priorPrecision));
  const variances = gaussianVariances("laplace", weightPrior, view.architecture);
  const perWeight = T.treeMap(
    (like, v) => T.broadcastTo(v, like.shape),
    view.architecture.init(T.randomKey(0)),
    variances,
  );
  return T.neg(T.log(T.stack(view.parts(perWeight).map((part) => T.max(part)))));
}

export async function approximate(
  problem: Problem,
  start: Start,
  options: LaplaceOptions,
  { key, monitor }: FitContext,
): Promise<Approximated> {
  const { architecture, weights, observer, training, heldOut } = start;
  const { likelihood } = observer;
  const [rowKey, measureKey, linkKey, outlierKey, refineKey] = T.splitKey(key, 5);
  const rows = training.x.shape[0];
  const used = Math.min(options.curvatureRows ?? rows, rows);
  const data =
    used < rows
      ? T.treeMap(
          (all) => T.gather(all, T.slice(T.randomPermutation(rowKey, rows), 0, used)),
          training,
        )
      : training;
  const point = { weights, noise: observer.noise, weight: T.scalar(rows / used) };

  const design = await watched(
    chooseWeights(
      architecture,
      options.weightPrior ? { ...options, priorGroups: "per-tensor" } : options,
      likelihood,
      point,
      data,
      measureKey,
    ),
    monitor,
  );
  const { sums, misfit } = await watched(
    measurer(design, likelihood)(point, data, measureKey),
    monitor,
  );
  const summary = { ...point, misfit, curvature: decompose({ design, sums, weights }) };
  const link = linkOf(options, likelihood, linkKey);
  const at = (tunable: Tunable) =>
    new Approximation(
      { design, weights, sums, rows, hyperparameters: hyperparametersOf(tunable, design) },
      summary.curvature,
    );
  const observerAt = ({ logNoiseScale }: Tunable) => ({
    likelihood,
    noise: scaledNoise(observer, logNoiseScale),
  });

  let tunable: Tunable = {
    logPrecision: logPrecisionOf(design.view, options),
    logNoiseScale: T.scalar(0),
  };
  const validates = options.tune === "validation";
  if (validates && heldOut) {
    const { x, gaussian, loss } = criterionOf(problem, heldOut, options, observer, outlierKey);
    const lossAt = (tried: Tunable) =>
      loss(
        laplaceRepresentation(problem, { approximation: at(tried), link }).latent(x, gaussian),
        observerAt(tried),
      ).item();
    tunable = await watched(searchTunable(lossAt, tunable, observer), monitor);
  } else if (options.tune !== "none") {
    tunable = await maximizeEvidence(design, likelihood, summary, tunable, monitor);
  }

  const tuned = observerAt(tunable);
  const evidence = T.jit(() => logEvidence(design, likelihood, summary, tunable))().item();
  let conditioned: Conditioned = { approximation: at(tunable), logEvidence: evidence };
  const { refine } = options;
  const whole = { x: training.x, y: T.cast(training.y, "float64") };
  if (refine.type === "mode")
    conditioned = await watched(
      refinedAtMode(conditioned.approximation, tuned, whole, refineKey),
      monitor,
    );
  if (refine.type === "variational") {
    conditioned = {
      ...conditioned,
      approximation: await watched(
        refinedVariationally(conditioned.approximation, tuned, whole, refine, refineKey),
        monitor,
      ),
    };
  }
  const diagnostics =
    validates && !heldOut
      ? warned(start.diagnostics, tooFewRows("the prior was tuned by the evidence"))
      : start.diagnostics;
  return { state: { ...conditioned, link }, noise: tuned.noise, diagnostics };
}

export function fittedOf(
  problem: Problem,
  start: Start,
  { state, noise, diagnostics }: Approximated,
): Fitted<LaplaceDetails> {
  const representation = laplaceRepresentation(problem, state);
  return {
    representation,
    likelihoodParams: calibratedNoise(representation, start, noise),
    diagnostics,
  };
}
