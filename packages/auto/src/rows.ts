// What about the rows could make a held-out score lie: copies, and targets that are whole numbers.
import { DataError, type Problem } from "@fsvi/model";
import { restored } from "@fsvi/model/internal";
import { type Key, randomPermutation, type Tensor, unstack } from "@fsvi/tensor-core";

/** With fewer distinct inputs than this, repeats are surely by design. */
const MIN_DISTINCT = 30;

/** Repeats are copies if their targets agree this much more than by chance, as Cohen's κ. */
const COPY_AGREEMENT = 0.9;

/** For each row, the position of the first one that equals it. */
function firstEqual(values: Tensor): Int32Array {
  const data = values.data();
  const [rows] = values.shape;
  const width = values.size / rows;
  const byHash = new Map<number, number[]>();
  return Int32Array.from({ length: rows }, (_, row) => {
    const own = data.subarray(row * width, (row + 1) * width);
    let hash = 0;
    for (let i = 0; i < width; i++) hash += own[i] * Math.sqrt(i + Math.PI);
    const earlier = byHash.get(hash) ?? [];
    const same = earlier.find((other) =>
      own.every((value, i) => value === data[other * width + i]),
    );
    if (same === undefined) byHash.set(hash, [...earlier, row]);
    return same ?? row;
  });
}

export interface DistinctRows {
  /** The positions of the rows to use. */
  readonly kept: readonly number[];
  /** For every position, a number that it shares with those that must be in its fold. */
  readonly groups: ArrayLike<number>;
}

/**
 * A row that was merely copied tells a model that there is no noise, so it counts once. Repeated measurements
 * tell the truth about the noise and all stay, but in one fold unless most rows are repeats.
 */
export function distinctRows({ x, y }: Pick<Problem, "x" | "y">): DistinctRows {
  const inputs = firstEqual(x);
  const targets = firstEqual(y);
  const all = Array.from(inputs, (_, row) => row);
  const repeats = all.filter((row) => inputs[row] !== row);
  const distinct = all.length - repeats.length;

  const frequency = new Float64Array(all.length);
  for (const target of targets) frequency[target] += 1 / all.length;
  const copies = new Set(repeats.filter((row) => targets[row] === targets[inputs[row]]));
  const byChance = repeats.reduce((total, row) => total + frequency[targets[row]], 0);
  const areCopies =
    distinct >= MIN_DISTINCT &&
    copies.size - byChance > COPY_AGREEMENT * (repeats.length - byChance);
  const kept = areCopies ? all.filter((row) => !copies.has(row)) : all;
  return { kept, groups: 2 * distinct > kept.length ? inputs : all };
}

/** The kept rows in a random order, and the fold of every position. */
export function dealt(
  { kept, groups }: DistinctRows,
  folds: number,
  key: Key,
): { order: number[]; foldOf(row: number): number } {
  const order = Array.from(randomPermutation(key, kept.length).data(), (i) => kept[i]);
  const ranks = new Map<number, number>();
  for (const row of order) if (!ranks.has(groups[row])) ranks.set(groups[row], ranks.size);
  if (ranks.size < folds)
    throw new DataError(`The plan has ${folds} folds, but there are ${ranks.size} distinct rows.`);
  return { order, foldOf: (row) => (ranks.get(groups[row]) as number) % folds };
}

/**
 * The least variance to predict for each output, in standardised units. For whole numbers it is 1/2π of their own:
 * a Gaussian's density is then at most 1, as is the probability that it stands for.
 */
export function varianceFloors({ y, targets, classes }: Problem): number[] {
  const isWhole = (value: number) => Math.abs(value - Math.round(value)) < 1e-6;
  return unstack(restored(y, targets), 1).map((column, k) =>
    !classes && column.data().every(isWhole) ? 1 / (2 * Math.PI * targets.scale.data()[k] ** 2) : 0,
  );
}
