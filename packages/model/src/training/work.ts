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

/** The starts and ends of equal chunks, as far as that goes, for rows that each need `cost` numbers. */
export function chunksOf(rows: number, cost: number): [start: number, end: number][] {
  const length =
    Math.ceil(rows / Math.ceil(rows / Math.max(Math.floor(CHUNK_ELEMENTS / cost), 1))) || 1;
  return Array.from({ length: Math.ceil(rows / length) || 1 }, (_, i) => [
    i * length,
    Math.min((i + 1) * length, rows),
  ]);
}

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
