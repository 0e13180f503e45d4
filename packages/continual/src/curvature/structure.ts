// G = Σ Jᵀ Λ J over the rows of past tasks, for the weights of all heads. `@fsvi/laplace` measures one head's part.
import {
  type Choices,
  designOf,
  measurer,
  type Observer,
  type Rows,
  type Sums,
  type WeightView,
} from "@fsvi/laplace/internal";
import type { FitContext, Weights } from "@fsvi/model";
import { watched } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Growth, Heads } from "../core/heads";

/** A tree of tensors that only its structure understands. */
export type Curvature = unknown;

/** One head as it predicts. */
export interface Shown {
  readonly head: number;
  readonly view: WeightView;
  /** From values for all the weights to those that it has. */
  shown(all: Weights): Weights;
  readonly rows: number;
}

export interface Structure<Held = Curvature> {
  readonly choices: Choices;
  /** Of no rows. It throws if it would be too large. */
  blank(heads: Heads): Held;
  /** After a growth from weights shaped like `before`. Copies of the spare output are not tied to each other. */
  carried(heads: Heads, old: Held, blank: Held, growth: Growth, before: Weights): Held;
  added(heads: Heads, old: Held, head: number, sums: Sums, view: WeightView): Held;
  /** What gives dᵀ G d, with all that does not depend on d done once. */
  quadratic(heads: Heads, held: Held): (d: Weights) => Tensor;
  eigenvalues(held: Held): Tensor;
  /** As a Laplace posterior holds it, given the weights that the head does not have. */
  sums(heads: Heads, held: Held, shown: Shown): Sums;
}

export const allWeights = (structure: Choices["structure"]): Choices => ({
  subset: { type: "all" },
  structure,
  curvature: "gauss-newton",
  priorGroups: "shared",
});

/** 0 for an output that was there, and a number of its own for each copy. */
export const familiesOf = (sources: readonly number[]): number[] =>
  sources.map((source, i) => (i > source ? i : 0));

export const withinFamilies = (matrix: Tensor, families: Tensor): Tensor =>
  T.mul(matrix, T.cast(T.equal(families, T.expandDims(families, 1)), matrix.dtype));

/** The curvature with that of more rows, at these weights. */
export async function measured(
  structure: Structure,
  { heads, observers, key, monitor }: FitContext & { heads: Heads; observers: readonly Observer[] },
  old: Curvature,
  weights: Weights,
  { head, x, y }: Partial<Rows> & { head: number; x: Tensor },
): Promise<Curvature> {
  if (x.shape[0] === 0) return old;
  const design = designOf(heads.architectures[head], structure.choices);
  const { likelihood, noise } = observers[head];
  const point = {
    weights: heads.of(weights, head),
    noise: T.treeMap((leaf) => T.cast(leaf, "float64"), noise),
  };
  // The Gauss-Newton matrix does not depend on the labels, but measuring it checks their shape.
  const width =
    likelihood.task === "classification" && design.view.architecture.outputs === 1
      ? 2
      : design.view.architecture.outputs;
  const rows = { x, y: y ?? T.zeros([x.shape[0], width]) };
  const { sums } = await watched(measurer(design, likelihood)(point, rows, key), monitor);
  return structure.added(heads, old, head, sums, design.view);
}
