import { NumericalError, slice, type Tensor } from "@fsvi/tensor-core";

const TABLE_ROWS = 1024;
const IMAGE_ROWS = 128;

/** Latent values are kept for later queries up to this many numbers, and past it computed again. */
const KEPT_ELEMENTS = 2 ** 24;

/**
 * Calls `query` on each chunk of rows, with the same rows of `alongside` if given, and joins the
 * results, which have rows as their first axis.
 */
export type OverChunks<Part> = <Row>(
  query: (part: Part, rows: Tensor) => Tensor,
  alongside?: Tensor,
) => Row[];

/** Splits prediction into chunks, so that memory does not grow with rows times components. */
export function inChunks<Part>(
  x: Tensor,
  compute: (rows: Tensor) => { part: Part; elements: number },
): OverChunks<Part> {
  const length = x.rank > 2 ? IMAGE_ROWS : TABLE_ROWS;
  const kept: Part[] = [];
  let room = KEPT_ELEMENTS;
  const partAt = (index: number, rows: (all: Tensor) => Tensor): Part => {
    if (index < kept.length) return kept[index];
    const { part, elements } = compute(rows(x));
    if ((room -= elements) >= 0) kept.push(part);
    return part;
  };

  return <Row>(query: (part: Part, rows: Tensor) => Tensor, alongside = x) => {
    const results: Row[] = [];
    for (let start = 0; start < x.shape[0]; start += length) {
      const rows = (all: Tensor) => slice(all, start, Math.min(start + length, x.shape[0]));
      const values = query(partAt(start / length, rows), rows(alongside));
      requireNumbers(values, start);
      results.push(...(values.toArray() as Row[]));
    }
    return results;
  };
}

/** Only a log probability may be infinite, and only downwards. */
export function requireNumbers(values: Tensor, firstRow = 0): void {
  const bad = values.data().findIndex((value) => !(value < Infinity));
  if (bad < 0) return;
  const row = firstRow + Math.floor((bad * values.shape[0]) / values.size);
  throw new NumericalError(
    `The prediction for row ${row} overflowed. Its inputs are too far from the training data.`,
  );
}
