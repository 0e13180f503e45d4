import { NumericalError, slice, type Tensor } from "@fsvi/tensor-core";

const TABLE_ROWS = 1024;
const IMAGE_ROWS = 128;

/** Latent values are cached for later queries up to this many numbers, and past it computed again. */
const CACHED_ELEMENTS = 2 ** 24;

/**
 * Calls `query` on each chunk of rows, with the same rows of `alongside` if given, and joins the
 * results, which have rows as their first axis.
 */
export type ChunkedQuery<Part> = <Row>(
  query: (part: Part, rows: Tensor) => Tensor,
  alongside?: Tensor,
) => Row[];

/** Splits prediction into chunks, so that memory does not grow with rows times components. */
export function createChunkedQuery<Part>(
  x: Tensor,
  compute: (rows: Tensor, start: number) => { part: Part; elements: number },
): ChunkedQuery<Part> {
  const chunkRows = x.rank > 2 ? IMAGE_ROWS : TABLE_ROWS;
  const sliceChunk = (all: Tensor, start: number) =>
    slice(all, start, Math.min(start + chunkRows, x.shape[0]));

  const cache: Part[] = [];
  let room = CACHED_ELEMENTS;
  function getPart(start: number): Part {
    const index = start / chunkRows;
    if (index < cache.length) return cache[index];
    const { part, elements } = compute(sliceChunk(x, start), start);
    room -= elements;
    if (room >= 0) cache.push(part);
    return part;
  }

  return <Row>(query: (part: Part, rows: Tensor) => Tensor, alongside = x) => {
    const results: Row[] = [];
    for (let start = 0; start < x.shape[0]; start += chunkRows) {
      const values = query(getPart(start), sliceChunk(alongside, start));
      requireNoOverflow(values, start);
      results.push(...(values.toArray() as Row[]));
    }
    return results;
  };
}

/** Only a log probability may be infinite, and only downwards. */
export function requireNoOverflow(values: Tensor, firstRow = 0): void {
  const bad = values.data().findIndex((value) => !(value < Infinity));
  if (bad < 0) return;
  const row = firstRow + Math.floor((bad * values.shape[0]) / values.size);
  throw new NumericalError(
    `The prediction for row ${row} overflowed. Its inputs are too far from the training data.`,
  );
}
