import { z } from "zod";
import type { Posterior, RegressionPosterior, ClassPosterior } from "../contract/posterior";
import type { Inputs, Label, Labels, Rows } from "../data/data";
import { readMatrix } from "../data/inputs";
import { DataError, ModelFileError } from "../errors";
import { checkProbability, type Outputs, type RegressionPredictive } from "./regression";

/** A posterior's nonconformity scores on its calibration rows. It is plain JSON, to be saved with the model. */
export type Calibration = {
  /** Of this format. */
  version: 1;
  /** One for each row, in increasing order. */
  scores: number[];
};

/** Intervals with guaranteed coverage. */
export interface ConformalIntervals<Value extends Outputs = number> {
  /** What {@link conformal} rebuilds it from. */
  readonly calibration: Calibration;
  /** Intervals that hold a new observation, all its outputs at once, with probability `level` or more. */
  interval(x: Inputs, level: number): { lower: Value[]; upper: Value[] };
}

/** Sets of labels with guaranteed coverage. */
export interface ConformalSets {
  /** What {@link conformal} rebuilds it from. */
  readonly calibration: Calibration;
  /** Sets that hold the true label with probability `level` or more. The most probable comes first, and is never left out. */
  labelSets(x: Inputs, level: number): Label[][];
}

const calibrationSchema = z.object({ version: z.literal(1), scores: z.array(z.number()).min(1) });

/** The ⌈(n + 1) level⌉-th smallest score. */
function findThreshold({ scores }: Calibration, level: number): number {
  // The slack keeps a product that is whole but for rounding from going up by one.
  const rank = Math.ceil((scores.length + 1) * checkProbability(level, "level") * (1 - 1e-14));
  if (rank <= scores.length) return scores[rank - 1];
  throw new DataError(
    `A guarantee at the level ${level} needs ${Math.ceil(level / (1 - level) - 1e-9)} calibration rows, but there are ${scores.length}. Use more, or a lower level.`,
  );
}

function computeScores(posterior: Posterior, { x, y }: { x: Inputs; y: Rows | Labels }): number[] {
  if (posterior.task === "classification") {
    const p = posterior.predict(x);
    return p.logProb(y as Labels).map((logP) => -logP);
  }
  const p = posterior.predict(x);
  const [means, variances] = [p.mean, p.variance].map((rows) => rows.map((row) => [row].flat()));
  return readMatrix(y as Rows, "y", { rows: means.length, columns: means[0]?.length })
    .toArray<number[][]>()
    .map((row, i) =>
      Math.max(
        ...row.map((value, k) => Math.abs(value - means[i][k]) / Math.sqrt(variances[i][k])),
      ),
    );
}

function resolveCalibration(
  posterior: Posterior,
  given: { x: Inputs; y: Rows | Labels } | Calibration,
): Calibration {
  const isData = "x" in Object(given);
  const parsed = calibrationSchema.safeParse(
    isData
      ? { version: 1, scores: computeScores(posterior, given as { x: Inputs; y: Rows }) }
      : given,
  );
  if (parsed.success) return { version: 1, scores: parsed.data.scores.sort((a, b) => a - b) };
  throw isData
    ? new DataError("Calibration needs at least one row, and a finite score on each.")
    : new ModelFileError("This is neither { x, y } nor a calibration that this release can read.");
}

function offsetMeans(
  { mean, variance }: RegressionPredictive<Outputs>,
  deviations: number,
): Outputs[] {
  return mean.map((center, i) =>
    typeof center === "number"
      ? center + deviations * Math.sqrt(variance[i] as number)
      : center.map((value, k) => value + deviations * Math.sqrt((variance[i] as number[])[k])),
  );
}

/**
 * Split-conformal prediction (Papadopoulos et al., 2002; Lei et al., 2018) around any posterior. Each of n
 * calibration rows gets a score: |y − mean| / standard deviation, the largest over the outputs, or −log p(y) for classification
 * (Sadinle et al., 2019). A prediction holds every value whose score is at most the ⌈(n + 1) level⌉-th smallest of them.
 *
 * Coverage is then at least `level`, however wrong the posterior is, if the calibration rows were not used in the fit
 * and are exchangeable with the new ones. It holds on average over rows and calibration sets, not at each input.
 *
 * @param calibration - Held-out rows, or the `calibration` of an earlier call with this posterior.
 */
export function conformal<Value extends Outputs>(
  posterior: RegressionPosterior<Value>,
  calibration: { x: Inputs; y: Rows } | Calibration,
): ConformalIntervals<Value>;
/** For classification. */
export function conformal(
  posterior: ClassPosterior,
  calibration: { x: Inputs; y: Labels } | Calibration,
): ConformalSets;
/** For a posterior whose task is only known when the program runs. */
export function conformal(
  posterior: Posterior,
  calibration: { x: Inputs; y: Rows | Labels } | Calibration,
): ConformalIntervals<Outputs> | ConformalSets;
export function conformal(
  posterior: Posterior,
  given: { x: Inputs; y: Rows | Labels } | Calibration,
): ConformalIntervals<Outputs> | ConformalSets {
  const calibration = resolveCalibration(posterior, given);
  if (posterior.task === "regression")
    return {
      calibration,
      interval(x, level) {
        const threshold = findThreshold(calibration, level);
        const p = posterior.predict(x);
        return { lower: offsetMeans(p, -threshold), upper: offsetMeans(p, threshold) };
      },
    };
  return {
    calibration,
    labelSets(x, level) {
      // The slack keeps a tie, which repeated rows give, from being lost to rounding.
      const minProbability = Math.exp(-findThreshold(calibration, level)) * (1 - 1e-12);
      return posterior.predict(x).probabilities.map((row) =>
        row
          .map((_, k) => k)
          .sort((a, b) => row[b] - row[a])
          .filter((k, rank) => rank === 0 || row[k] >= minProbability)
          .map((k) => posterior.classes[k]),
      );
    },
  };
}
