// Says how unusual each level of a one-hot category is.
import type { ColumnRange } from "../data/one-hot";
import type { CategoryProfile } from "./reference";
import { computeUnseenSurprise, roundForStorage, toSurprise } from "./surprise";

/** If every level recurs, the list of levels looks complete, and a new one should outrank even a far outlier. */
const CLOSED_WEIGHT = 2;

/** A level's surprise is that of being in a level as rare or rarer. */
export function fitCategoryProfile(
  columns: readonly Float64Array[],
  { start, end }: ColumnRange,
): CategoryProfile {
  const rows = columns[start].length;
  const counts = columns.slice(start, end).map((values) => values.reduce((a, b) => a + b, 0));
  const singletons = counts.filter((count) => count === 1).length;
  const weight = singletons === 0 ? CLOSED_WEIGHT : 1;
  const unseen = roundForStorage(weight * computeUnseenSurprise(rows, singletons));

  const surpriseByCount = new Map<number, number>();
  let rowsAsRare = 0;
  for (const count of counts.toSorted((a, b) => a - b)) {
    rowsAsRare += count;
    if (count > 0) surpriseByCount.set(count, roundForStorage(toSurprise(rowsAsRare / rows)));
  }
  const levels = counts.map((count) => surpriseByCount.get(count) ?? unseen);
  return { column: start, levels, unseen };
}

/** The level that a row is in, or -1 if its indicators are not one-hot. */
export function findLevel({ column, levels }: CategoryProfile, row: Float64Array): number {
  let found = -1;
  for (let level = 0; level < levels.length; level++) {
    const value = row[column + level];
    if (value === 0) continue;
    if (value !== 1 || found >= 0) return -1;
    found = level;
  }
  return found;
}
