import type { Method, Progress, RegressionPredictive } from "@fsvi/model";
import { classIndices } from "@fsvi/model/internal";
import {
  abs,
  add,
  cast,
  div,
  FsviError,
  less,
  max,
  maximum,
  min,
  mul,
  randomKey,
  randomUniform,
  sub,
  type Tensor,
} from "@fsvi/tensor-core";
import { reliabilityCurve } from "../metrics/classification";
import { predictiveDistance } from "../metrics/fidelity";
import { outOfDistributionAuroc, score } from "../metrics/posterior";
import { coverageCurve } from "../metrics/regression";
import { average, type CalibrationPoint, type Estimate, estimate } from "../metrics/summary";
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
  /** Is fitted first, with seeds of its own, to give each method a {@link predictiveDistance} from it. */
  reference?: Method;
  /** Stops the comparison. */
  signal?: AbortSignal;
  /** Called as each fit goes on. `split` counts from 0. */
  onProgress?: (progress: Progress & { method: string; split: number }) => void;
}

/** As many rows as `like` has, on the surface of a box twice as wide as that of `x`, so that all lie outside it. */
function scattered(x: Tensor, like: Tensor, seed: number): Tensor {
  const [low, high] = [min(x, 0), max(x, 0)].map((edge) => cast(edge, "float64"));
  const inside = mul(sub(randomUniform(randomKey(seed), like.shape), 0.5), less(low, high));
  const onSurface = div(
    inside,
    maximum(
      max(abs(inside), like.shape.map((_, axis) => axis).slice(1), { keepDims: true }),
      Number.MIN_VALUE,
    ),
  );
  return add(mul(add(low, high), 0.5), mul(sub(high, low), onSurface));
}

function calibrationOf(trials: readonly Trial[]): CalibrationPoint[] {
  const [quantiles, probabilities, truth]: [number[][], number[][][], number[][]] = [[], [], []];
  for (const { posterior, test } of trials) {
    if (posterior.task === "regression") {
      quantiles.push((posterior.predict(test.x) as RegressionPredictive).cdf(test.y as number[]));
    } else {
      probabilities.push(posterior.predict(test.x).probabilities);
      truth.push(classIndices(test.y, posterior.classes));
    }
  }
  return quantiles.length > 0
    ? coverageCurve(quantiles.flat())
    : reliabilityCurve(probabilities.flat(), truth.flat());
}

const warningsOf = (trials: readonly Trial[]) => [
  ...new Set(trials.flatMap((trial) => trial.posterior.diagnostics.warnings)),
];

function summarize(
  method: string,
  trials: readonly Trial[],
  references?: readonly Trial[],
): MethodResult {
  const scores = trials.map(
    ({ posterior, train, test, unfamiliar }, i): Record<string, number> => ({
      ...score(posterior, test),
      oodAuroc: outOfDistributionAuroc(
        posterior,
        test.x,
        unfamiliar ?? scattered(train.x, test.x, i),
      ),
      ...(references && {
        distance: predictiveDistance(posterior, references[i].posterior, test.x),
      }),
    }),
  );
  return {
    method,
    metrics: Object.fromEntries(
      Object.keys(scores[0]).map((name) => [name, estimate(scores.map((one) => one[name]))]),
    ),
    seconds: average(trials.map((trial) => trial.seconds)),
    calibration: calibrationOf(trials),
    warnings: warningsOf(trials),
    example: trials[0],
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
  async function trialsOf(method: Method, firstSeed: number, name = method.name): Promise<Trial[]> {
    const trials: Trial[] = [];
    for (const [split, one] of splits.entries()) {
      const report = (progress: Progress) => onProgress?.({ ...progress, method: name, split });
      trials.push(
        await runTrial(method, one, { seed: firstSeed + split, signal, onProgress: report }),
      );
    }
    return trials;
  }
  const references =
    reference && (await trialsOf(reference, seed + splits.length, "the reference"));
  const results: MethodResult[] = [];
  const failures: { method: string; error: FsviError }[] = [];
  for (const method of methods) {
    try {
      results.push(summarize(method.name, await trialsOf(method, seed), references));
    } catch (error) {
      if (!(error instanceof FsviError)) throw error;
      failures.push({ method: method.name, error });
    }
  }
  return {
    results: results.sort((a, b) => a.metrics.nll.mean - b.metrics.nll.mean),
    failures,
    ...(references && {
      reference: {
        method: reference.name,
        warnings: warningsOf(references),
        example: references[0],
      },
    }),
  };
}
