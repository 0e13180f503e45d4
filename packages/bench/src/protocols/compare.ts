import { DataError, type Method, type Progress } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import { FsviError, tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { reliabilityCurve } from "../metrics/classification";
import { computeDistance } from "../metrics/fidelity";
import { coverageCurve } from "../metrics/regression";
import { average, type CalibrationPoint, type Estimate, estimate } from "../metrics/summary";
import { protocolFields } from "../options";
import { evaluateTrial, type TrialEvaluation } from "./evaluate";
import { runTrial, type SplitData, type Trial } from "./trial";

/** How one method did. */
export interface MethodResult {
  /** Its name. */
  readonly method: string;
  /** Each of the task's scores over the splits, `oodAuroc`, and with a reference the `distance` from it. */
  readonly metrics: Readonly<Record<string, Estimate>>;
  /** The mean time of a fit. */
  readonly seconds: number;
  /** The calibration curve over the test rows of all splits. */
  readonly calibration: readonly CalibrationPoint[];
  /** The distinct warnings of its fits. */
  readonly warnings: readonly string[];
  /** The fit on the first split, for plots and inspection. */
  readonly example: Trial;
}

/** What {@link compare} finds. */
export interface Comparison {
  /** Best first, by negative log likelihood. */
  readonly results: readonly MethodResult[];
  /** The methods that refused the data or failed on it. */
  readonly failures: readonly { readonly method: string; readonly error: FsviError }[];
  /** The fits that distances are measured from, if there are any. */
  readonly reference?: Pick<MethodResult, "method" | "warnings" | "example">;
}

/** Options of {@link compare}. */
export interface CompareOptions {
  /** Split i is fitted with this seed plus i. Defaults to 0. */
  seed?: number;
  /** A method that is fitted first, with seeds of its own, to measure each method's `predictiveDistance` from. Defaults to none. */
  reference?: Method;
  /** Stops the comparison. */
  signal?: AbortSignal;
  /** Called as each fit goes on. `split` counts from 0. */
  onProgress?: (progress: Progress & { method: string; split: number }) => void;
}

const isMethod = (value: unknown) => typeof Object(value).fit === "function";

const schema = z.strictObject({
  ...protocolFields,
  reference: z.custom<Method>(isMethod, "expected a method").optional(),
});

/** One method's fits on all the splits. */
interface MethodRuns {
  readonly method: string;
  readonly splits: readonly TrialEvaluation[];
  readonly example: Trial;
}

/** One calibration curve from the test rows of all the splits. */
function poolCalibration({ splits }: MethodRuns): CalibrationPoint[] {
  const calibrations = splits.map(({ calibration }) => calibration);
  const regressions = calibrations.filter((calibration) => "quantiles" in calibration);
  if (regressions.length > 0)
    return coverageCurve(regressions.flatMap(({ quantiles }) => quantiles));
  const classifications = calibrations.filter((calibration) => "truth" in calibration);
  return reliabilityCurve(
    classifications.flatMap(({ probabilities }) => probabilities),
    classifications.flatMap(({ truth }) => truth),
  );
}

function describeRuns({ method, splits, example }: MethodRuns) {
  const warnings = new Set(splits.flatMap((split) => split.warnings));
  return { method, warnings: [...warnings], example };
}

function summarizeRuns(runs: MethodRuns, reference?: MethodRuns): MethodResult {
  const { task } = runs.example.posterior;
  const scoresBySplit = runs.splits.map(({ scores, outline }, split) => {
    if (!reference) return scores;
    const summary = tensor(outline ?? []);
    const referenceSummary = tensor(reference.splits[split].outline ?? []);
    return { ...scores, distance: computeDistance(summary, referenceSummary, task) };
  });
  const metrics: Record<string, Estimate> = {};
  for (const name of Object.keys(scoresBySplit[0]))
    metrics[name] = estimate(scoresBySplit.map((scores) => scores[name]));
  return {
    ...describeRuns(runs),
    metrics,
    seconds: average(runs.splits.map(({ seconds }) => seconds)),
    calibration: poolCalibration(runs),
  };
}

/** Orders by negative log likelihood, with NaN last: it compares equal to everything, and could otherwise come first. */
function compareByNll(a: MethodResult, b: MethodResult): number {
  const nllA = a.metrics.nll.mean;
  const nllB = b.metrics.nll.mean;
  if (Number.isNaN(nllA) || Number.isNaN(nllB))
    return Number(Number.isNaN(nllA)) - Number(Number.isNaN(nllB));
  return nllA - nllB;
}

/** Averages each method's scores over the splits, and ranks the methods. */
export function summarizeComparison(
  runsByMethod: readonly MethodRuns[],
  failures: Comparison["failures"],
  reference?: MethodRuns,
): Comparison {
  const results = runsByMethod.map((runs) => summarizeRuns(runs, reference)).sort(compareByNll);
  if (!reference) return { results, failures };
  return { results, failures, reference: describeRuns(reference) };
}

/**
 * Fits and scores each method on the same splits. One that fails is reported and does not stop the
 * others. `oodAuroc` tells test rows from a split's unfamiliar inputs, or without any from random points on
 * a box twice as wide as the data.
 */
export async function compare(
  methods: readonly Method[],
  splits: readonly SplitData[],
  options?: CompareOptions,
): Promise<Comparison> {
  const { seed, reference, signal } = parseOptions("compare", schema, options);

  async function runSplits(
    method: Method,
    firstSeed: number,
    progressName: string,
  ): Promise<MethodRuns> {
    const evaluations: TrialEvaluation[] = [];
    let example: Trial | undefined;
    for (const [split, data] of splits.entries()) {
      const trial = await runTrial(method, data, {
        seed: firstSeed + split,
        signal,
        onProgress: (progress) =>
          options?.onProgress?.({ ...progress, method: progressName, split }),
      });
      evaluations.push(evaluateTrial(trial, split, reference !== undefined));
      example ??= trial;
    }
    if (!example) throw new DataError("compare needs at least one split.");
    return { method: method.name, splits: evaluations, example };
  }

  let referenceRuns: MethodRuns | undefined;
  if (reference) referenceRuns = await runSplits(reference, seed + splits.length, "the reference");
  const runsByMethod: MethodRuns[] = [];
  const failures: { method: string; error: FsviError }[] = [];
  for (const method of methods) {
    try {
      runsByMethod.push(await runSplits(method, seed, method.name));
    } catch (error) {
      if (!(error instanceof FsviError)) throw error;
      failures.push({ method: method.name, error });
    }
  }
  return summarizeComparison(runsByMethod, failures, referenceRuns);
}
