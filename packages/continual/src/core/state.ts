// All that a learner carries from one task to the next, and so all that is saved.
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
import { Heads } from "./heads";

export interface Head {
  readonly name: string;
  readonly classes?: readonly Label[];
  readonly targets: Scaling;
  readonly noise: LikelihoodParams;
  /** How many rows it has learned from. */
  readonly rows: number;
}

/** What is remembered of one task, the most useful rows first. */
export interface Block {
  readonly head: number;
  /** How many rows that task had. */
  readonly taskRows: number;
  readonly x: Tensor;
  /** Their labels, or for `sfr` the network's outputs. */
  readonly y?: Tensor;
  /** outputs × rows × rows. */
  readonly coupling?: Tensor;
}

/** What is believed about the weights of all heads. */
export interface Belief {
  readonly mean: Weights;
  readonly logVariance?: Weights;
  readonly curvature?: Curvature;
  /** δ, as a scalar, where it goes with a curvature. */
  readonly precision?: Tensor;
  /** For each head: the distribution that has seen its coreset too, and only predicts. */
  readonly finished?: readonly MeanField[];
}

export interface State {
  readonly learned: number;
  readonly inputShape: Shape;
  readonly inputs: Scaling;
  readonly heads: readonly Head[];
  readonly belief: Belief;
  readonly memory: readonly Block[];
  /** Of the last task. */
  readonly diagnostics: Diagnostics;
  /** For sampled predictives. */
  readonly key: Key;
}

/**
 * A head of classes trains one more output than it has classes, which is never the label. A class that comes
 * later starts as a copy of that spare, so the old tasks have already spoken against it.
 */
export const widthOf = ({ classes, targets }: Pick<Head, "classes" | "targets">): number =>
  classes ? classes.length + 1 : targets.scale.size;

export const headsOf = (
  network: Network,
  inputShape: Shape,
  heads: readonly Pick<Head, "classes" | "targets">[],
): Heads => new Heads(heads.map((head) => network.build(inputShape, widthOf(head))));

export const likelihoodOf = (
  { classes }: Pick<Head, "classes">,
  noiseVariance?: number | number[],
): Likelihood => (classes ? categorical() : gaussian({ noiseVariance }));
