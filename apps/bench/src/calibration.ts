// The calibration set of --conformal: rows that are held out from the fit.
import { type SplitData, standardSplits } from "@fsvi/bench";
import {
  type Calibration,
  conformal,
  DataError,
  type Label,
  OptionError,
  type Posterior,
} from "@fsvi/model";
import { splitByGroups } from "./groups";
import type { TrainingSet } from "./training-set";

/** The fewest rows that can guarantee 90% coverage. */
const MIN_ROWS = 9;
/** More rows than this add little. */
const MAX_ROWS = 5000;

export function shuffleRows(rows: number, seed = 0): number[] {
  const [{ train, test }] = standardSplits(rows, { splits: 1, seed });
  return [...train, ...test];
}

/** How many rows of a class to hold out: its share, raised to `MIN_ROWS` if that leaves as many to fit. One always stays. */
function countHeldOut(rows: number, share: number, classCount: number): number {
  const affordable = Math.min(Math.round(share * rows), Math.floor(MAX_ROWS / classCount));
  return Math.min(Math.max(affordable, rows >= 2 * MIN_ROWS ? MIN_ROWS : 0), rows - 1);
}

/** A random split within each class, or else by whole groups, whose `test` part is the calibration set. */
export function splitEachClass(trainingSet: TrainingSet, share: number, seed: number): SplitData {
  if (!trainingSet.classes)
    throw new OptionError(
      "--class-conditional is for classification, but the target is a number. If it names classes, add --task classification.",
    );
  if (trainingSet.groups) return splitForCalibration(trainingSet, share, seed);
  const labels: readonly Label[] = trainingSet.encodeAll().data.y;
  const sizes = new Map<Label, number>();
  for (const label of labels) sizes.set(label, (sizes.get(label) ?? 0) + 1);
  const quotas = new Map(
    [...sizes].map(([label, rows]) => [label, countHeldOut(rows, share, sizes.size)]),
  );
  if (![...quotas.values()].some((quota) => quota >= MIN_ROWS))
    throw new DataError(
      `--class-conditional needs a class with ${MIN_ROWS} rows to calibrate on and some to fit, but none has so many. Use more rows.`,
    );
  const train: number[] = [];
  const test: number[] = [];
  for (const row of shuffleRows(trainingSet.rows, seed)) {
    const quota = quotas.get(labels[row]) ?? 0;
    (quota > 0 ? test : train).push(row);
    quotas.set(labels[row], quota - 1);
  }
  return trainingSet.split({ train, test });
}

/** A note if some classes have too few calibration rows for the level. */
export function describeScarceClasses(
  posterior: Posterior,
  calibration: Calibration | undefined,
  level = 0.9,
): string[] {
  if (posterior.task !== "classification" || !calibration?.labels) return [];
  const { labels } = calibration;
  const scarce = conformal(posterior, calibration).scarceClasses(level);
  if (scarce.length === 0) return [];
  const listed = scarce.map((label) => {
    const rows = labels.filter((other) => other === label).length;
    return `${JSON.stringify(label)} (${rows})`;
  });
  const needed = Math.ceil(level / (1 - level) - 1e-9);
  return [
    `At the level ${level} a class needs ${needed} calibration rows. These have fewer, so they are put in every label set to keep the guarantee: ${listed.join(", ")}.`,
  ];
}

/** A random split whose `test` part is the calibration set. */
export function splitForCalibration(
  trainingSet: TrainingSet,
  share: number,
  seed: number,
): SplitData {
  const count = Math.min(Math.round(share * trainingSet.rows), MAX_ROWS);
  if (count < MIN_ROWS || count >= trainingSet.rows)
    throw new DataError(
      `--conformal needs ${MIN_ROWS} rows to calibrate on and some to fit, but would hold out ${count} of ${trainingSet.rows}. Change --calibration-share, or use more rows.`,
    );
  if (trainingSet.groups) {
    const options = { share: count / trainingSet.rows, splits: 1, seed };
    return trainingSet.split(splitByGroups(trainingSet.groups, options)[0]);
  }
  const order = shuffleRows(trainingSet.rows, seed);
  return trainingSet.split({ train: order.slice(count), test: order.slice(0, count) });
}
