import { defineMethod, type Problem } from "@fsvi/model";
import type { Model, NestedModelReader } from "@fsvi/model/authoring";
import { log, NumericalError, sum } from "@fsvi/tensor-core";
import { z } from "zod";
import { Clock, OutOfTime } from "./clock";
import { describeWorkload, estimateSeconds, type Workload } from "./costs";
import { type AutoDetails, detailsSchema } from "./details";
import { type Candidate, isFirstVersion, METHODS, type Plan, planSchema } from "./plan";
import { createPlan, FOLDS } from "./planner";
import { computeVarianceFloors, countGroups, dropDuplicateRows, hasConstantTargets } from "./rows";
import { mixOverScales } from "./scale-mixture";
import { createStack } from "./stack";
import { fitStackingWeights, SPREADS } from "./stacking";
import { readStack, STACK_TYPE } from "./stored-stack";
import { createTrialRunner, type Trial, type TrialRunner } from "./trials";

const schema = z.strictObject({
  budget: z
    .number()
    .positive()
    .default(60)
    .describe(
      "The time to take, in seconds. With the data's size and task it decides the plan. Small data needs only a part of it.",
    ),
  plan: planSchema
    .optional()
    .describe(
      "The plan of an earlier posterior, or your own. It is run whole, whatever the budget.",
    ),
});

/** Cross-validates the candidates in turn. One that diverges or runs out of time is left out, with a warning. */
async function scoreCandidates(
  plan: Plan,
  workload: Workload,
  runner: TrialRunner,
  clock: Clock,
): Promise<{ trials: Trial[]; warnings: string[] }> {
  const trials: Trial[] = [];
  const warnings: string[] = [];
  let lastFailure: unknown;
  for (const candidate of plan.candidates) {
    const { scoring, refitting } = estimateSeconds(candidate, plan, workload);
    // Until one candidate has been scored, the clock stops nothing.
    const isOptional = trials.length > 0;
    const checkTime = () => {
      if (isOptional) clock.throwIfOutOfTime();
    };
    try {
      if (isOptional && !clock.hasTimeFor(scoring + refitting)) throw new OutOfTime();
      trials.push(await runner.crossValidate(candidate, checkTime));
      clock.recordWork(scoring, refitting);
    } catch (error) {
      if (error instanceof OutOfTime) {
        warnings.push(
          `Left out ${candidate.name}: there was no time. Raise the budget to include it.`,
        );
      } else if (error instanceof NumericalError) {
        warnings.push(`Left out ${candidate.name}: ${error.message}`);
        lastFailure = error;
      } else {
        throw error;
      }
    }
  }
  if (trials.length === 0) throw lastFailure;
  return { trials, warnings };
}

interface WeightedCandidate {
  readonly candidate: Candidate;
  /** Its fits on the folds, or none if it is still to be fitted on all the rows. */
  readonly models: readonly Model[];
  /** One for each spread. */
  readonly weights: readonly number[];
  /** Its own held-out negative log likelihood, in the user's units. */
  readonly nll?: number;
}

interface Weighting {
  readonly candidates: readonly WeightedCandidate[];
  /** The held-out negative log likelihood of the whole mixture, in the user's units. */
  readonly nll?: number;
  /** How many residuals the predictive scale rests on. With `Infinity` it is taken as known. */
  readonly residuals: number;
}

function weightByStacking(
  trials: readonly Trial[],
  plan: Plan,
  { targets, classes }: Problem,
): Weighting {
  // The log Jacobian of standardising the targets, which takes densities back to the user's units.
  const logTargetScale = sum(log(targets.scale)).item();
  const { weights, nll } = fitStackingWeights(
    trials.map((trial) => trial.logDensities),
    !isFirstVersion(plan),
  );
  const candidates = trials.map(({ candidate, models, logDensities }, i) => ({
    candidate,
    models,
    weights: weights[i],
    nll: fitStackingWeights([logDensities]).nll + logTargetScale,
  }));
  const residuals = classes ? Infinity : trials[0].logDensities.shape[0];
  return { candidates, nll: nll + logTargetScale, residuals };
}

/** With no scores, the candidates get equal weights and are not calibrated. If that is for lack of rows, their scale is in doubt. */
function weightEqually({ candidates }: Plan, { y, classes }: Problem): Weighting {
  const [rows] = y.shape;
  // The mean takes one degree of freedom.
  const residuals = classes || rows >= FOLDS ? Infinity : Math.max(rows - 1, 1);
  const weights = SPREADS.map((spread) => (spread === 1 ? 1 / candidates.length : 0));
  return {
    candidates: candidates.map((candidate) => ({ candidate, models: [], weights })),
    residuals,
  };
}

/** A spread with less weight than this would only make predictions slower. */
const MIN_SPREAD_WEIGHT = 1e-4;

const isKept = (weight: number) => weight >= MIN_SPREAD_WEIGHT;

const sumKeptWeights = (weights: readonly number[]) =>
  weights.filter(isKept).reduce((a, b) => a + b, 0);

/** What the kept weights are divided by, so that they sum to 1. */
const computeNormalizer = ({ candidates }: Weighting) =>
  sumKeptWeights(candidates.flatMap(({ weights }) => weights));

/** The models of the mixture, each with its weight at each spread. A candidate without models is fitted here. */
async function collectMembers(weighting: Weighting, plan: Plan, runner: TrialRunner) {
  const residuals = isFirstVersion(plan) ? Infinity : weighting.residuals;
  const normalizer = computeNormalizer(weighting);
  const members = [];
  for (const { candidate, weights, models: foldModels } of weighting.candidates) {
    if (!weights.some(isKept)) continue;
    const models = foldModels.length > 0 ? foldModels : [await runner.fitAllRows(candidate)];
    const fittedShares = SPREADS.flatMap((spread, i) =>
      isKept(weights[i]) ? [{ spread, weight: weights[i] / normalizer / models.length }] : [],
    );
    const shares = mixOverScales(fittedShares, residuals);
    members.push(...models.map((model) => ({ model, shares })));
  }
  return members;
}

/** The plan in the details holds only the candidates that were run. */
function createDetails(plan: Plan, weighting: Weighting): AutoDetails {
  const normalizer = computeNormalizer(weighting);
  const results = weighting.candidates.map(({ candidate, weights, nll }) => {
    const result = { name: candidate.name, weight: sumKeptWeights(weights) / normalizer };
    return nll === undefined ? result : { ...result, nll };
  });
  const details = detailsSchema.parse({
    plan: { ...plan, candidates: weighting.candidates.map(({ candidate }) => candidate) },
    candidates: results,
  });
  return weighting.nll === undefined ? details : { ...details, heldOutNll: weighting.nll };
}

const stackFormat = {
  type: STACK_TYPE,
  restore: (reader: NestedModelReader) => createStack(readStack(reader, detailsSchema)),
};

/**
 * Chooses methods that suit the data's size and task, scores them by cross-validation, and stacks their predictive
 * distributions (Yao et al., 2018):
 *
 * ```math
 * p(y \mid x) = \sum_{k, s} w_{ks}\, p_{ks}(y \mid x), \quad
 * w = \arg\max_w \sum_i \log \sum_{k, s} w_{ks}\, p_{ks}^{-i}(y_i \mid x_i),
 * ```
 *
 * where p_ks is candidate k with its standard deviations scaled by s (or at the temperature s), and p^{-i} was fitted
 * without row i. With under 200 held-out rows, each s is itself uncertain, and is spread out as for Student's t.
 * The plan follows from the size, task, budget and device, and never from timing. Only if a machine is
 * too slow for it are candidates left out, with a warning; the first always runs to its end.
 */
export const auto = defineMethod<typeof schema, AutoDetails>({
  name: "auto",
  summary: "Chooses methods that suit the data, and stacks their predictions",
  tasks: ["regression", "classification"],
  schema,
  isCalibrated: true,
  format: [stackFormat, METHODS.gp.definition.format ?? []].flat(),
  async fit(problem, options, context) {
    const clock = new Clock(options.plan ? Infinity : options.budget);
    const selection = dropDuplicateRows(problem);
    const varianceFloors = computeVarianceFloors(problem);
    const workload = describeWorkload(problem, selection.kept.length);
    const isConstant = hasConstantTargets(problem);
    // Holding out rows of a constant target cannot tell candidates apart.
    const groups = isConstant ? 1 : countGroups(selection);
    const plan = options.plan ?? createPlan(workload, options.budget, groups);
    const runner = createTrialRunner(problem, selection, plan, varianceFloors, context);

    const warnings: string[] = [];
    const duplicates = problem.x.shape[0] - selection.kept.length;
    if (duplicates > 0)
      warnings.push(
        `Rows that are exact copies of others count once, which leaves out ${duplicates}.`,
      );
    if (isConstant)
      warnings.push(
        "The targets are all the same, so the rows say nothing of how far new ones may differ.",
      );
    if (varianceFloors.some((floor) => floor > 0))
      warnings.push("The targets are whole numbers, so no predicted deviation is below 0.4.");

    let weighting = weightEqually(plan, problem);
    if (plan.scoredFolds > 0) {
      const scores = await scoreCandidates(plan, workload, runner, clock);
      warnings.push(...scores.warnings);
      weighting = weightByStacking(scores.trials, plan, problem);
    }
    const members = await collectMembers(weighting, plan, runner);
    const details = createDetails(plan, weighting);

    const { likelihood, y, targets } = problem;
    return {
      representation: createStack({ members, floors: varianceFloors, details }),
      likelihoodParams: likelihood.init(y, targets.scale),
      diagnostics: {
        steps: members.reduce((total, { model }) => total + model.parts.diagnostics.steps, 0),
        lossTrace: [],
        warnings,
      },
    };
  },
});
