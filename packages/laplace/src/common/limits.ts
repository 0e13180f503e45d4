// Refuses matrices that would not fit in memory, before they are allocated.
import { SizeLimitError } from "@fsvi/tensor-core";

/** The largest side of a matrix that is factored. Several are held at once, each 0.5 GB at this size. */
const MAX_SIDE = 8192;

/** The most entries of any other array that is held whole. */
const MAX_ENTRIES = 2e8;

function formatGigabytes(entries: number): string {
  const gigabytes = (8 * entries) / 1e9;
  return `${Number(gigabytes.toPrecision(2))} GB`;
}

/** Throws if the square matrix named `what` is too large to factor. */
export function requireSide(what: string, side: number, remedy: string, limit = MAX_SIDE): void {
  if (side <= limit) return;
  throw new SizeLimitError(
    `${what} would be ${side} × ${side} (${formatGigabytes(side * side)}), and the limit is ${limit} a side. ${remedy}`,
  );
}

/** Throws if the float64 array named `what` is too large to hold. */
export function requireEntries(what: string, entries: number, remedy: string): void {
  if (entries <= MAX_ENTRIES) return;
  throw new SizeLimitError(
    `${what} would take ${formatGigabytes(entries)}, and the limit is ${formatGigabytes(MAX_ENTRIES)}. ${remedy}`,
  );
}
