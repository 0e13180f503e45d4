// The rows that --conformal keeps from the fit.
import { type SplitData, standardSplits } from "@fsvi/bench";
import { DataError } from "@fsvi/model";
import type { Subject } from "./subject";

/** Nine rows give a guarantee at 90%, and more than the most add little. */
const FEWEST = 9;
const MOST = 5000;

export function calibrationSplit(subject: Subject, share: number, seed: number): SplitData {
  const count = Math.min(Math.round(share * subject.rows), MOST);
  if (count < FEWEST || count >= subject.rows)
    throw new DataError(
      `--conformal needs ${FEWEST} rows to calibrate on and some to fit, but would hold out ${count} of ${subject.rows}. Change --calibration-share, or use more rows.`,
    );
  const [{ train, test }] = standardSplits(subject.rows, { splits: 1, seed });
  const order = [...train, ...test];
  return subject.split({ train: order.slice(count), test: order.slice(0, count) });
}
