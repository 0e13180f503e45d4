// Finds duplicate rows and integer targets, which make held-out scores too optimistic, and assigns rows to folds.
import { DataError, type Problem } from "@fsvi/model";
import { unstandardize } from "@fsvi/model/authoring";
import {
  abs,
  type Key,
  max,
  min,
  randomPermutation,
  type Tensor,
  unstack,
} from "@fsvi/tensor-core";

/** With fewer distinct inputs than this, repeated inputs are taken to be part of the experiment's design. */
const MIN_DISTINCT_INPUTS = 30;

/** Repeated inputs are duplicate rows if the agreement of their targets, as Cohen's κ, is above this. */
const DUPLICATE_KAPPA = 0.9;

function hashRow(row: ArrayLike<number>): number {
  let hash = 0;
  for (let i = 0; i < row.length; i++) hash += row[i] * Math.sqrt(i + Math.PI);
  return hash;
}

/** For each row, the index of the first row that equals it. */
function findFirstOccurrences(values: Tensor): Int32Array {
  const data = values.data();
  const [rows] = values.shape;
  const width = values.size / rows;
  const rowsByHash = new Map<number, number[]>();
  return Int32Array.from({ length: rows }, (_, row) => {
    const entries = data.subarray(row * width, (row + 1) * width);
    const isEqualRow = (other: number) =>
      entries.every((value, i) => value === data[other * width + i]);
    const hash = hashRow(entries);
    const earlierRows = rowsByHash.get(hash) ?? [];
    const match = earlierRows.find(isEqualRow);
    if (match !== undefined) return match;
    rowsByHash.set(hash, [...earlierRows, row]);
    return row;
  });
}

/** The expected number of `rows` whose target equals that of another row picked at random. */
function expectChanceAgreements(rows: readonly number[], targetIds: Int32Array): number {
  const frequencies = new Float64Array(targetIds.length);
  for (const id of targetIds) frequencies[id] += 1 / targetIds.length;
  return rows.reduce((total, row) => total + frequencies[targetIds[row]], 0);
}

export interface RowSelection {
  /** The indices of the rows to use. */
  readonly kept: readonly number[];
  /** A group number for every row. The rows of a group must be in one fold. */
  readonly groups: ArrayLike<number>;
}

/**
 * Drops duplicate rows, which would tell a model that there is no noise. Repeated measurements show the true noise,
 * so they are all kept. They share a fold, unless most rows are repeats. The user's own groups decide instead, if there are any.
 */
export function dropDuplicateRows({
  x,
  y,
  groups,
}: Pick<Problem, "x" | "y" | "groups">): RowSelection {
  const inputIds = findFirstOccurrences(x);
  const targetIds = findFirstOccurrences(y);
  const allRows = Array.from(inputIds, (_, row) => row);
  const repeats = allRows.filter((row) => inputIds[row] !== row);
  const distinctInputs = allRows.length - repeats.length;

  // A repeat agrees if it has the target of the first row with its input.
  const agreeing = new Set(repeats.filter((row) => targetIds[row] === targetIds[inputIds[row]]));
  const byChance = expectChanceAgreements(repeats, targetIds);
  const agreesBeyondChance =
    agreeing.size - byChance > DUPLICATE_KAPPA * (repeats.length - byChance);
  const hasDuplicates = distinctInputs >= MIN_DISTINCT_INPUTS && agreesBeyondChance;

  const kept = hasDuplicates ? allRows.filter((row) => !agreeing.has(row)) : allRows;
  if (groups) return { kept, groups: groups.data() };
  const isMostlyDistinct = 2 * distinctInputs > kept.length;
  return { kept, groups: isMostlyDistinct ? inputIds : allRows };
}

export interface FoldAssignment {
  /** The kept rows, in a random order. */
  readonly shuffledRows: readonly number[];
  getFold(row: number): number;
}

/** Shuffles the kept rows, and assigns their groups to the folds in turn. */
export function assignFolds(
  { kept, groups }: RowSelection,
  folds: number,
  key: Key,
): FoldAssignment {
  const shuffledRows = Array.from(randomPermutation(key, kept.length).data(), (i) => kept[i]);
  const foldByGroup = new Map<number, number>();
  for (const row of shuffledRows) {
    const group = groups[row];
    if (!foldByGroup.has(group)) foldByGroup.set(group, foldByGroup.size % folds);
  }
  if (foldByGroup.size < folds)
    throw new DataError(
      `The plan has ${folds} folds, but there are ${foldByGroup.size} distinct rows.`,
    );
  return { shuffledRows, getFold: (row) => foldByGroup.get(groups[row]) as number };
}

/** How many folds the rows could fill. */
export const countGroups = ({ kept, groups }: RowSelection): number =>
  new Set(kept.map((row) => groups[row])).size;

/** Whether a regression's rows all have the same targets. */
export const hasConstantTargets = ({ y, classes }: Problem): boolean =>
  !classes && findFirstOccurrences(y).every((first) => first === 0);

/** How far from an integer a whole number may be, as a share of 1 or of the values' range, whichever is less. */
const INTEGER_TOLERANCE = 1e-6;

/** If rounding may move values by more than this, any of them could pass for whole numbers. */
const MAX_ROUNDING_ERROR = 0.01;

/** Whether all values are whole numbers. Values that only lie close together near one, as tiny ones do, are not. */
function areWholeNumbers(values: Tensor): boolean {
  const roundingError = 4 * Number.EPSILON * max(abs(values)).item();
  if (roundingError > MAX_ROUNDING_ERROR) return false;
  const range = max(values).item() - min(values).item();
  const tolerance = INTEGER_TOLERANCE * Math.min(range, 1) + roundingError;
  return values.data().every((value) => Math.abs(value - Math.round(value)) <= tolerance);
}

/**
 * The least variance to predict for each output, in standardised units. For integer targets it is 1/2π in their own
 * units: a Gaussian density is then at most 1, like the probability that it stands for. For others it is 0.
 */
export function computeVarianceFloors({ y, targets, classes }: Problem): number[] {
  const columns = unstack(unstandardize(y, targets), 1);
  return columns.map((column, output) => {
    if (classes || !areWholeNumbers(column)) return 0;
    return 1 / (2 * Math.PI * targets.scale.data()[output] ** 2);
  });
}
