// The Gauss-Newton matrix G = Σ Jᵀ Λ J over the rows of past tasks, for the weights of all heads.
// `@fsvi/laplace` computes one head's part of it.
import {
  type Choices,
  compileCurvaturePass,
  createDesign,
  type CurvatureSums,
  type ObservationModel,
  type WeightView,
} from "@fsvi/laplace/internal";
import type { FitContext, Weights } from "@fsvi/model";
import { runWork } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Growth, MultiHeadNetwork } from "../core/multi-head";
import { countTargetColumns } from "../objectives/targets";

/** A tree of tensors whose layout only its structure knows. */
export type Curvature = unknown;

/** One head as it predicts, which is without the spare output. */
export interface PredictiveHead {
  readonly head: number;
  readonly view: WeightView;
  /** From a value for each weight of all heads, to those for this head's weights. */
  selectWeights(values: Weights): Weights;
  /** How many rows all heads have learned from. */
  readonly rows: number;
}

/** A way to store G: as a diagonal, in Kronecker factors, or in full. */
export interface Structure<Stored = Curvature> {
  /** The same structure, as `@fsvi/laplace` describes it. */
  readonly choices: Choices;
  /** G = 0. It throws if G would be too large. */
  init(network: MultiHeadNetwork): Stored;
  /**
   * Extends G to the grown network. Copies of the spare output get no cross terms with each other.
   *
   * @param zero - G = 0 for the grown network.
   * @param previousWeights - Weights with the shapes before the growth.
   */
  grow(
    network: MultiHeadNetwork,
    previous: Stored,
    zero: Stored,
    growth: Growth,
    previousWeights: Weights,
  ): Stored;
  /** Adds one head's curvature on more rows. */
  add(
    network: MultiHeadNetwork,
    previous: Stored,
    head: number,
    sums: CurvatureSums,
    view: WeightView,
  ): Stored;
  /** The function d ↦ dᵀ G d. What does not depend on d is computed once. */
  bindQuadraticForm(network: MultiHeadNetwork, curvature: Stored): (d: Weights) => Tensor;
  eigenvalues(curvature: Stored): Tensor;
  /** One head's part of G, for a Laplace posterior that is conditional on all other weights. */
  toLaplaceSums(network: MultiHeadNetwork, curvature: Stored, head: PredictiveHead): CurvatureSums;
}

export const gaussNewtonChoices = (structure: Choices["structure"]): Choices => ({
  subset: { type: "all" },
  structure,
  curvature: "gauss-newton",
  priorGroups: "shared",
});

/** Group 0 for the outputs that were there, and a group of its own for each copy of the spare. */
export const assignOutputGroups = (sources: readonly number[]): number[] =>
  sources.map((source, output) => (output > source ? output : 0));

/** Zeroes the entries of a matrix whose row and column are in different groups. */
export function dropCrossTerms(matrix: Tensor, groups: Tensor): Tensor {
  const isSameGroup = T.equal(groups, T.expandDims(groups, 1));
  return T.mul(matrix, T.cast(isSameGroup, matrix.dtype));
}

interface CurvatureContext extends FitContext {
  readonly network: MultiHeadNetwork;
  readonly likelihoods: readonly ObservationModel[];
}

/** The previous G, plus that of more rows of one head at these weights. */
export async function accumulateCurvature<Stored>(
  structure: Structure<Stored>,
  { network, likelihoods, key, monitor }: CurvatureContext,
  previous: Stored,
  weights: Weights,
  { head, x, y }: { head: number; x: Tensor; y?: Tensor },
): Promise<Stored> {
  const rows = x.shape[0];
  if (rows === 0) return previous;
  const design = createDesign(network.architectures[head], structure.choices);
  const { likelihood, likelihoodParams } = likelihoods[head];
  const point = {
    weights: network.getHeadWeights(weights, head),
    likelihoodParams: T.treeMap((leaf) => T.cast(leaf, "float64"), likelihoodParams),
  };
  // The Gauss-Newton matrix does not depend on the targets, but their shape is checked.
  const targetColumns = countTargetColumns(likelihood, design.view.architecture.outputs);
  const data = { x, y: y ?? T.zeros([rows, targetColumns]) };
  const { sums } = await runWork(
    compileCurvaturePass(design, likelihood)(point, data, key),
    monitor,
  );
  return structure.add(network, previous, head, sums, design.view);
}
