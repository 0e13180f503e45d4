// All that a learner carries from one task to the next, and so all that is saved. The fields of
// Head, MemoryBlock and WeightPosterior give saved tensors their names, so they cannot be renamed.
import {
  categorical,
  type Diagnostics,
  gaussian,
  type Label,
  type Likelihood,
  type LikelihoodParams,
  type MeanField,
  type Network,
  type Scaling,
  type Weights,
} from "@fsvi/model";
import type { Key, Shape, Tensor } from "@fsvi/tensor-core";
import type { Curvature } from "../curvature/structure";
import { MultiHeadNetwork } from "./multi-head";

export interface Head {
  readonly name: string;
  readonly classes?: readonly Label[];
  readonly targets: Scaling;
  readonly likelihoodParams: LikelihoodParams;
  /** How many rows it has learned from. */
  readonly rows: number;
}

/** The rows that are stored for one task, the most useful first. */
export interface MemoryBlock {
  readonly head: number;
  /** How many rows that task had. */
  readonly taskRows: number;
  readonly x: Tensor;
  /** Their targets, or for `sfr` the network's outputs. */
  readonly y?: Tensor;
  /** The matrices R of `sfr`, as outputs × rows × rows. */
  readonly coupling?: Tensor;
}

/** The approximate posterior over the weights of all heads. A point estimate has only a mean. */
export interface WeightPosterior {
  readonly mean: Weights;
  readonly logVariance?: Weights;
  readonly curvature?: Curvature;
  /** δ, the prior precision that goes with the curvature, as a scalar. */
  readonly precision?: Tensor;
  /** For each head, the posterior after training on its coreset too. It is used only to predict. */
  readonly finished?: readonly MeanField[];
}

export interface LearnerState {
  /** How many tasks it has learned. */
  readonly learned: number;
  readonly inputShape: Shape;
  readonly inputs: Scaling;
  readonly heads: readonly Head[];
  readonly posterior: WeightPosterior;
  readonly memory: readonly MemoryBlock[];
  /** Those of the last task. */
  readonly diagnostics: Diagnostics;
  /** For predictions that are sampled. */
  readonly key: Key;
}

/**
 * A classification head trains one spare output, which is never the label. A class that comes later
 * starts as a copy of the spare, so it already has a low probability on the earlier tasks.
 */
export const countOutputs = ({ classes, targets }: Head): number =>
  classes ? classes.length + 1 : targets.scale.size;

export const buildMultiHeadNetwork = (
  network: Network,
  inputShape: Shape,
  heads: readonly Head[],
): MultiHeadNetwork =>
  new MultiHeadNetwork(heads.map((head) => network.build(inputShape, countOutputs(head))));

export const createLikelihood = (
  { classes }: Pick<Head, "classes">,
  noiseVariance?: number | number[],
): Likelihood => (classes ? categorical() : gaussian({ noiseVariance }));
