// Where a function-space method compares its functions with the prior. The prior has no say
// anywhere else, so the points should cover every input at which you will predict.
import type { Component, Problem } from "@fsvi/model";
import { gather, type Key, randomInt, type Tensor } from "@fsvi/tensor-core";

/** Draws `count` standardised inputs, in float64. It can be traced. */
export type DrawContext = (key: Key, count: number) => Tensor;

/** A distribution of context points. */
export interface ContextSampler extends Component<"context sampler"> {
  /** Ties it to the training inputs and their units. */
  bind(problem: Pick<Problem, "x" | "inputs">): DrawContext;
}

export const randomRows = (pool: Tensor, key: Key, count: number): Tensor =>
  gather(pool, randomInt(key, pool.shape[0], [count]));
