// Long work as a generator of progress, which a fit awaits and an update runs straight through.
import { concat, slice, type Tensor, treeMap } from "@fsvi/tensor-core";
import type { Monitor, Progress } from "./monitor";

/** A long computation, written once for both uses: it yields its progress, and returns its result. */
export type Work<Result> = Generator<Progress, Result>;

/** Runs work to its end at once. */
export function runWorkSync<Result>(work: Work<Result>): Result {
  for (;;) {
    const next = work.next();
    if (next.done) return next.value;
  }
}

/** Runs work to its end, while reporting progress, yielding to the event loop and stopping on abort. */
export async function runWork<Result>(work: Work<Result>, monitor: Monitor): Promise<Result> {
  for (let isFirst = true; ; isFirst = false) {
    const next = work.next();
    if (next.done) return next.value;
    if (isFirst || monitor.due()) await monitor.report(next.value);
  }
}

/** How many numbers the work on one chunk of rows may hold. */
const CHUNK_ELEMENTS = 2 ** 23;

/**
 * The start and end of each chunk of rows. There are as few as keep memory bounded, and they are as
 * equal as can be, so that they share a compiled program.
 *
 * @param cost - How many numbers the work on one row holds.
 */
export function splitIntoChunks(rows: number, cost: number): [start: number, end: number][] {
  const maxLength = Math.max(Math.floor(CHUNK_ELEMENTS / cost), 1);
  const length = Math.ceil(rows / Math.ceil(rows / maxLength)) || 1;
  const count = Math.ceil(rows / length) || 1;
  return Array.from({ length: count }, (_, i) => [i * length, Math.min((i + 1) * length, rows)]);
}

/** `f` of each chunk of the rows of `x`, joined along an axis of its results. `cost` is as in {@link splitIntoChunks}. */
export function mapChunks<Result>(
  x: Tensor,
  cost: number,
  f: (rows: Tensor) => Result,
  axis = 0,
): Result {
  const chunks = splitIntoChunks(x.shape[0], cost);
  if (chunks.length === 1) return f(x);
  const [first, ...others] = chunks.map((chunk) => f(slice(x, ...chunk)));
  return treeMap((...parts) => concat(parts, axis), first, ...others);
}

/** Combines what `f` gives for each chunk, with a report before each. */
export function* reduceChunks<Result>(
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
