import { DataError, type Method, type Progress } from "@fsvi/model";
import { FsviError, tensor } from "@fsvi/tensor-core";
import { reliabilityCurve } from "../metrics/classification";
import { distanceBetween } from "../metrics/fidelity";
import { coverageCurve } from "../metrics/regression";
import { average, type CalibrationPoint, type Estimate, estimate } from "../metrics/summary";
import { measure, type Measured } from "./measure";
import { runTrial, type SplitData, type Trial } from "./trial";

/** How one method did. */
export interface MethodResult {
  /** Its name. */
  readonly method: string;
  /** Each of the task's scores over the splits, `oodAuroc`, and with a reference the `distance` from it. */
  readonly metrics: Readonly<Record<string, Estimate>>;
  /** The mean time of a fit. */
  readonly seconds: number;
  /** Over the test rows of all splits. */
  readonly calibration: readonly CalibrationPoint[];
  /** The distinct warnings of its fits. */
  readonly warnings: readonly string[];
  /** The first split's fit, to look at. */
  readonly example: Trial;
}

/** What {@link compare} finds. */
export interface Comparison {
  /** Best first, by negative log likelihood. */
  readonly results: readonly MethodResult[];
  /** The methods that refused the data or broke down on it. */
  readonly failures: readonly { readonly method: string; readonly error: FsviError }[];
  /** The fits that distances are measured from, if there are any. */
  readonly reference?: Pick<MethodResult, "method" | "warnings" | "example">;
}

/** Options of {@link compare}. */
export interface CompareOptions {
  /** Split i is fitted with this seed plus i. Defaults to 0. */
  seed?: number;
  /** Is fitted first, with seeds of its own, to give each method a `predictiveDistance` from it. */
  reference?: Method;
  /** Stops the comparison. */
  signal?: AbortSignal;
  /** Called as each fit goes on. `split` counts from 0. */
  onProgress?: (progress: Progress & { method: string; split: number }) => void;
}

/** One method over all the splits. */
interface Runs {
  readonly method: string;
  readonly splits: readonly Measured[];
  readonly example: Trial;
}

function calibrationOf({ splits }: Runs): CalibrationPoint[] {
  const parts = splits.map(({ calibration }) => calibration);
  const classes = parts.filter((part) => "truth" in part);
  return classes.length === 0
    ? coverageCurve(parts.flatMap((part) => ("quantiles" in part ? part.quantiles : [])))
    : reliabilityCurve(
        classes.flatMap((part) => part.probabilities),
        classes.flatMap((part) => part.truth),
      );
}

const identityOf = ({ method, splits, example }: Runs) => ({
  method,
  warnings: [...new Set(splits.flatMap(({ warnings }) => warnings))],
  example,
});

function resultOf(runs: Runs, reference?: Runs): MethodResult {
  const outline = (of: Runs, split: number) => tensor(of.splits[split].outline ?? []);
  const scores = runs.splits.map(({ scores }, i): Record<string, number> => ({
    ...scores,
    ...(reference && {
      distance: distanceBetween(
        outline(runs, i),
        outline(reference, i),
        runs.example.posterior.task,
      ),
    }),
  }));
  return {
    ...identityOf(runs),
    metrics: Object.fromEntries(
      Object.keys(scores[0]).map((name) => [name, estimate(scores.map((one) => one[name]))]),
    ),
    seconds: average(runs.splits.map(({ seconds }) => seconds)),
    calibration: calibrationOf(runs),
  };
}

export function summarize(
  all: readonly Runs[],
  failures: Comparison["failures"],
  reference?: Runs,
): Comparison {
  return {
    results: all
      .map((runs) => resultOf(runs, reference))
      .sort((a, b) => a.metrics.nll.mean - b.metrics.nll.mean),
    failures,
    ...(reference && { reference: identityOf(reference) }),
  };
}

/**
 * Fits and scores each method on the same splits. One that fails is reported and does not stop the
 * others. `oodAuroc` tells test rows from a split's unfamiliar inputs, or without any from random points on
 * a box twice as wide as the data.
 */
export async function compare(
  methods: readonly Method[],
  splits: readonly SplitData[],
  options: CompareOptions = {},
): Promise<Comparison> {
  const { seed = 0, reference, signal, onProgress } = options;
  async function runsOf(method: Method, firstSeed: number, name = method.name): Promise<Runs> {
    const measured: Measured[] = [];
    let example: Trial | undefined;
    for (const [split, one] of splits.entries()) {
      const report = (progress: Progress) => onProgress?.({ ...progress, method: name, split });
      const trial = await runTrial(method, one, {
        seed: firstSeed + split,
        signal,
        onProgress: report,
      });
      measured.push(measure(trial, split, reference !== undefined));
      example ??= trial;
    }
    if (!example) throw new DataError("compare needs at least one split.");
    return { method: method.name, splits: measured, example };
  }
  const references = reference && (await runsOf(reference, seed + splits.length, "the reference"));
  const all: Runs[] = [];
  const failures: { method: string; error: FsviError }[] = [];
  for (const method of methods) {
    try {
      all.push(await runsOf(method, seed));
    } catch (error) {
      if (!(error instanceof FsviError)) throw error;
      failures.push({ method: method.name, error });
    }
  }
  return summarize(all, failures, references);
}
