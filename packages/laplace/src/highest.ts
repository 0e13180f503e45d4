import type { Tensor } from "@fsvi/tensor-core";

/** The positions of the `count` largest scores, the largest first. */
export function highest(scores: Tensor, count: number): number[] {
  const values = scores.data();
  return [...values.keys()].sort((a, b) => values[b] - values[a]).slice(0, count);
}
