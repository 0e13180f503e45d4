import { SizeLimitError } from "@fsvi/tensor-core";

/** The side of a matrix that is factored. Several are held at once, each 0.5 GB at this size. */
export const MAX_SIDE = 8192;

/** Of anything else that is held whole. */
const MAX_ENTRIES = 2e8;

const gigabytes = (entries: number) => `${Number(((8 * entries) / 1e9).toPrecision(2))} GB`;

export function requireSide(what: string, side: number, remedy: string, limit = MAX_SIDE): void {
  if (side <= limit) return;
  throw new SizeLimitError(
    `${what} would be ${side} × ${side} (${gigabytes(side * side)}), and the limit is ${limit} a side. ${remedy}`,
  );
}

export function requireEntries(what: string, entries: number, remedy: string): void {
  if (entries <= MAX_ENTRIES) return;
  throw new SizeLimitError(
    `${what} would take ${gigabytes(entries)}, and the limit is ${gigabytes(MAX_ENTRIES)}. ${remedy}`,
  );
}
