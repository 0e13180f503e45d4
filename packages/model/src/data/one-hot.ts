// Finds the categories among columns of numbers.

/** The columns from `start` to before `end`. */
export interface ColumnRange {
  readonly start: number;
  readonly end: number;
}

/** Where the category that begins at `start` ends, if one does. */
function findCategoryEnd(columns: readonly Float64Array[], start: number): number | undefined {
  if (!columns[start].includes(1)) return undefined;
  const hasLevel = new Uint8Array(columns[start].length);
  let rowsLeft = hasLevel.length;
  for (let column = start; column < columns.length; column++) {
    const values = columns[column];
    for (let row = 0; row < values.length; row++) {
      if (values[row] === 0) continue;
      if (values[row] !== 1 || hasLevel[row]) return undefined;
      hasLevel[row] = 1;
      rowsLeft--;
    }
    if (rowsLeft === 0) return column + 1;
  }
  return undefined;
}

/** The runs of adjacent columns in which every row has one 1, and otherwise zeros. */
export function findCategories(columns: readonly Float64Array[]): ColumnRange[] {
  const ranges: ColumnRange[] = [];
  let start = 0;
  while (start < columns.length) {
    const end = findCategoryEnd(columns, start);
    if (end !== undefined) ranges.push({ start, end });
    start = end ?? start + 1;
  }
  return ranges;
}
