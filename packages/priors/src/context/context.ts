// Where a function-space method compares its functions with the prior. In training the prior has no effect
// anywhere else.
import type { Component, Problem } from "@fsvi/model";
import { gather, type Key, randomInt, reshape, type Tensor } from "@fsvi/tensor-core";

/** Draws `count` standardised inputs, in float64. It can be traced. */
export type DrawContext = (key: Key, count: number) => Tensor;

/** A distribution of context points. */
export interface ContextSampler extends Component<"context sampler"> {
  /** Binds it to the training inputs and their units. */
  bind(problem: Pick<Problem, "x" | "inputs">): DrawContext;
}

export const drawRows = (pool: Tensor, key: Key, count: number): Tensor =>
  gather(pool, randomInt(key, pool.shape[0], [count]));

/** One row per pixel and one column per channel. A table stays as it is. */
export const flattenPixels = (x: Tensor): Tensor => reshape(x, [-1, x.shape[x.rank - 1]]);
