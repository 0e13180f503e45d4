import { SizeLimitError } from "@fsvi/tensor-core";

const SAMPLE_ROWS = "Use a sample of its rows.";

/** The largest sizes that are accepted, with the words that an error uses for each. */
export const LIMITS = {
  textMegabytes: { max: 500, unit: "MB of text", remedy: SAMPLE_ROWS },
  jsonMegabytes: { max: 100, unit: "MB of JSON", remedy: "Write it as JSON Lines or CSV." },
  workbookMegabytes: {
    max: 200,
    unit: "MB of spreadsheet, once unpacked",
    remedy: "Save it as CSV.",
  },
  workbookCells: {
    max: 2e7,
    unit: "cells up to its farthest one",
    remedy: "Delete any stray cell far from the table, or save it as CSV.",
  },
  rows: { max: 5_000_000, unit: "rows", remedy: SAMPLE_ROWS },
  columns: { max: 10_000, unit: "columns", remedy: "Keep those that matter." },
  cells: { max: 1e8, unit: "cells", remedy: SAMPLE_ROWS },
  encodedValues: {
    max: 2e8,
    unit: "numbers once encoded",
    remedy: "Use fewer rows or categories.",
  },
  categories: { max: 200, unit: "categories", remedy: "Group them, or ignore the column." },
  classes: { max: 200, unit: "classes", remedy: "Group them, or choose another target or task." },
};

/**
 * Throws if a size is over its limit.
 *
 * @param subject - What has that size, as the error names it.
 * @param isPartial - Whether the size counts only what has been read so far.
 */
export function checkLimit(
  limit: keyof typeof LIMITS,
  size: number,
  subject: string,
  { isPartial = false } = {},
): void {
  const { max, unit, remedy } = LIMITS[limit];
  if (size <= max) return;
  const amount = `${isPartial ? "at least " : ""}${Math.ceil(size)} ${unit}`;
  throw new SizeLimitError(`${subject} has ${amount}, and the limit is ${max}. ${remedy}`);
}
