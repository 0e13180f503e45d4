import { defineMethod, type Problem } from "@fsvi/model";
import { type Model, positive, stackFormat, stackOf } from "@fsvi/model/internal";
import { log, NumericalError, sum } from "@fsvi/tensor-core";
import { z } from "zod";
import { Clock, OutOfTime } from "./clock";
import { secondsOf, type Size, sizeOf } from "./costs";
import { type AutoDetails, detailsSchema } from "./details";
import { type Candidate, METHODS, type Plan, planSchema } from "./plan";
import { planFor } from "./planner";
import { distinctRows, varianceFloors } from "./rows";
import { type Trial, trialsOf, type Trials } from "./trials";
import { SPREADS, stacked } from "./weights";

const schema = z.strictObject({
  budget: positive
    .default(60)
    .describe(
      "Seconds. With the data's size and task it decides the plan. Small data needs only a part of them.",
    ),
  plan: planSchema
    .optional()
    .describe(
      "The plan of an earlier posterior, or your own. It is run whole, whatever the budget.",
    ),
});

/** Scores the candidates in turn. Until one has been scored, the clock stops nothing. */
async function scoreAll(
  plan: Plan,
  size: Size,
  trials: Trials,
  clock: Clock,
  warnings: string[],
): Promise<Trial[]> {
  const scored: Trial[] = [];
  let failure: unknown;
  for (const candidate of plan.candidates) {
    const [scoring, refitting] = secondsOf(candidate, plan, size);
    try {
      if (scored.length > 0 && !clock.allows(scoring + refitting)) throw new OutOfTime();
      scored.push(await trials.score(candidate, () => scored.length > 0 && clock.check()));
      clock.record(scoring, refitting);
    } catch (error) {
      if (error instanceof NumericalError) failure = error;
      else if (!(error instanceof OutOfTime)) throw error;
      const why =
        error instanceof OutOfTime
          ? "there was no time. Raise the budget to include it."
          : error.message;
      warnings.push(`Left out ${candidate.name}: ${why}`);
    }
  }
  if (scored.length === 0) throw failure;
  return scored;
}

interface Weighed {
  readonly candidate: Candidate;
  readonly models: readonly Model[];
  /** For each spread. */
  readonly weights: readonly number[];
  readonly nll?: number;
}

function weighed(scored: readonly Trial[], { targets }: Problem): { all: Weighed[]; nll?: number } {
  const inUserUnits = sum(log(targets.scale)).item();
  const { weights, nll } = stacked(scored.map((trial) => trial.logDensities));
  return {
    all: scored.map((trial, i) => ({
      ...trial,
      weights: weights[i],
      nll: stacked([trial.logDensities]).nll + inUserUnits,
    })),
    nll: nll + inUserUnits,
  };
}

function alike({ candidates }: Plan): ReturnType<typeof weighed> {
  const weights = SPREADS.map((spread) => Number(spread === 1) / candidates.length);
  return { all: candidates.map((candidate) => ({ candidate, models: [], weights })) };
}

/** A spread with less weight than this would only make predictions slower. */
const LEAST_SHARE = 1e-4;

/**
 * Chooses methods that suit the data's size and task, scores them on held-out folds, and stacks their predictive
 * distributions (Yao et al., 2018):
 *
 * ```math
 * p(y \mid x) = \sum_{k, s} w_{ks}\, p_{ks}(y \mid x), \quad
 * w = \arg\max_w \sum_i \log \sum_{k, s} w_{ks}\, p_{ks}^{-i}(y_i \mid x_i),
 * ```
 *
 * where p_ks is candidate k with its deviations scaled by s (or at the temperature s), and p^{-i} was fitted without
 * row i. The plan follows from the size, task, budget and device, and never from timing. Only if a machine is too slow
 * for it are candidates left out, with a warning; the first always runs to its end.
 */
export const auto = defineMethod<typeof schema, AutoDetails>({
  name: "auto",
  summary: "Chooses methods that suit the data, and stacks their predictions",
  tasks: ["regression", "classification"],
  schema,
  format: [stackFormat(detailsSchema), METHODS.gp.definition.format ?? []].flat(),
  async fit(problem, options, context) {
    const clock = new Clock(options.plan ? Infinity : options.budget);
    const rows = distinctRows(problem);
    const floors = varianceFloors(problem);
    const size = sizeOf(problem, rows.kept.length);
    const plan = options.plan ?? planFor(size, options.budget);
    const trials = trialsOf(problem, rows, plan, floors, context);

    const copies = problem.x.shape[0] - rows.kept.length;
    const warnings = [
      ...(copies > 0
        ? [`Rows that are exact copies of others count once, which leaves out ${copies}.`]
        : []),
      ...(floors.some((floor) => floor > 0)
        ? ["The targets are whole numbers, so no predicted deviation is below 0.4."]
        : []),
    ];
    const { all, nll } =
      plan.scoredFolds > 0
        ? weighed(await scoreAll(plan, size, trials, clock, warnings), problem)
        : alike(plan);

    const total = (weights: readonly number[]) =>
      weights.reduce((kept, weight) => kept + (weight >= LEAST_SHARE ? weight : 0), 0);
    const whole = total(all.flatMap(({ weights }) => weights));
    const members = [];
    for (const { candidate, weights, models: own } of all) {
      if (total(weights) === 0) continue;
      const models = own.length > 0 ? own : [await trials.fit(candidate)];
      const shares = SPREADS.flatMap((spread, s) =>
        weights[s] >= LEAST_SHARE ? { spread, weight: weights[s] / whole / models.length } : [],
      );
      members.push(...models.map((model) => ({ model, shares })));
    }

    const details = detailsSchema.parse({
      plan: { ...plan, candidates: all.map(({ candidate }) => candidate) },
      candidates: all.map(({ candidate, weights, nll }) => ({
        name: candidate.name,
        weight: total(weights) / whole,
        ...(nll !== undefined && { nll }),
      })),
      ...(nll !== undefined && { heldOutNll: nll }),
    });
    const { likelihood, y, targets } = problem;
    return {
      representation: stackOf({ members, floors, details }),
      likelihoodParams: likelihood.init(y, targets.scale),
      diagnostics: {
        steps: members.reduce((steps, { model }) => steps + model.diagnostics.steps, 0),
        lossTrace: [],
        warnings,
      },
    };
  },
});
