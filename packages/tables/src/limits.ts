import { SizeLimitError } from "@fsvi/tensor-core";

const LIMITS = {
  "MB of text": 500,
  "MB of JSON": 100,
  "MB of spreadsheet, once unpacked": 200,
  "cells up to its farthest one": 2e7,
  rows: 5_000_000,
  columns: 10_000,
  cells: 1e8,
  "numbers once encoded": 2e8,
  categories: 200,
  classes: 200,
};

export const limitOf = (what: keyof typeof LIMITS): number => LIMITS[what];

/** @param soFar - Whether the size is only of what has been read. */
export function requireWithin(
  what: keyof typeof LIMITS,
  size: number,
  owner: string,
  remedy = "Use a sample of its rows.",
  soFar = false,
): void {
  if (size > LIMITS[what])
    throw new SizeLimitError(
      `${owner} has ${soFar ? "at least " : ""}${Math.ceil(size)} ${what}, and the limit is ${LIMITS[what]}. ${remedy}`,
    );
}
