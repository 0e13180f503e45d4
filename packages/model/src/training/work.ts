// Long work as a generator of progress, which a fit awaits and an update runs straight through.

import { concat, slice, type Tensor, treeMap } from "@fsvi/tensor-core";
import type { Monitor, Progress } from "./monitor";

export type Work<Result> = Generator<Progress, Result>;

export function finished<Result>(work: Work<Result>): Result {
  for (;;) {
    const next = work.next();
    if (next.done) return next.value;
  }
}

export async function watched<Result>(work: Work<Result>, monitor: Monitor): Promise<Result> {
  for (let isFirst = true; ; isFirst = false) {
    const next = work.next();
    if (next.done) return next.value;
    if (isFirst || monitor.due()) await monitor.report(next.value);
  }
}

/** The numbers that one chunk of rows may work on. */
const CHUNK_ELEMENTS = 2 ** 23;

/** The starts and ends of chunks of this length, of which the last may be shorter. */
export const rangesOf = (size: number, length: number): [start: number, end: number][] =>
  Array.from({ length: Math.ceil(size / length) || 1 }, (_, i) => [
    i * length,
    Math.min((i + 1) * length, size),
  ]);

/** As few chunks as are no longer than `most`, and as equal as can be, so that they share a compiled program. */
export const evenRangesOf = (size: number, most: number): [start: number, end: number][] =>
  rangesOf(size, Math.ceil(size / Math.ceil(size / most)) || 1);

/** Those for rows that each need `cost` numbers. */
export const chunksOf = (rows: number, cost: number): [start: number, end: number][] =>
  evenRangesOf(rows, Math.max(Math.floor(CHUNK_ELEMENTS / cost), 1));

/** `f` of each chunk of `x`, joined along an axis of its results. */
export function byChunks<Result>(
  x: Tensor,
  cost: number,
  f: (rows: Tensor) => Result,
  axis = 0,
): Result {
  const chunks = chunksOf(x.shape[0], cost);
  if (chunks.length === 1) return f(x);
  const [first, ...others] = chunks.map((chunk) => f(slice(x, ...chunk)));
  return treeMap((...parts) => concat(parts, axis), first, ...others);
}

/** Combines what `f` gives for each chunk. */
export function* folded<Result>(
  phase: string,
  chunks: readonly [number, number][],
  f: (start: number, end: number) => Result,
  combine: (a: Result, b: Result) => Result,
): Work<Result> {
  let total: Result | undefined;
  for (const [step, chunk] of chunks.entries()) {
    yield { phase, step, steps: chunks.length };
    total = total === undefined ? f(...chunk) : combine(total, f(...chunk));
  }
  return total as Result;
}
