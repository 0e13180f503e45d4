import type { Architecture, MeanField, Weights } from "@fsvi/model";
import { getLastLayer } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { gatherOutputs } from "./weights";

/** How a task changes the network's outputs: by a new head, or by new classes of an existing one. */
export interface Growth {
  readonly head: number;
  /** For each output of an existing head, the earlier output that it copies. A new head has none. */
  readonly sources?: readonly number[];
}

/**
 * Networks that share all but their last layer. Their weights are one tree: the shared layers, and
 * then a last layer for each head. With {@link getHeadWeights} a head is an ordinary network, so
 * the other packages need not know about heads.
 */
export class MultiHeadNetwork {
  private readonly lastLayerName: string;

  /** @param architectures - One for each head. */
  constructor(readonly architectures: readonly Architecture[]) {
    this.lastLayerName = getLastLayer(architectures[0]).layer.name;
  }

  get dtype(): T.FloatType {
    return this.architectures[0].dtype;
  }

  /** The name of a head's last layer in the tree of all weights. */
  headLayerName(head: number): string {
    return `${this.lastLayerName}#${head}`;
  }

  /** The shared layers and one head's last layer, under the names that its architecture uses. */
  getHeadWeights(weights: Weights, head: number): Weights {
    const entries = this.architectures[head].layers.map(({ name }) => {
      const storedName = name === this.lastLayerName ? this.headLayerName(head) : name;
      return [name, weights[storedName]];
    });
    return Object.fromEntries(entries);
  }

  getHeadMeanField({ mean, logVariance }: MeanField, head: number): MeanField {
    return {
      mean: this.getHeadWeights(mean, head),
      logVariance: this.getHeadWeights(logVariance, head),
    };
  }

  /** A copy of `weights` in which the shared layers and one head's last layer are replaced. */
  withHeadWeights(weights: Weights, head: number, headWeights: Weights): Weights {
    const { [this.lastLayerName]: last, ...shared } = headWeights;
    return { ...weights, ...shared, [this.headLayerName(head)]: last };
  }

  apply(weights: Weights, head: number, x: Tensor): Tensor {
    return this.architectures[head].apply(this.getHeadWeights(weights, head), x);
  }

  init(key: Key): Weights {
    let weights: Weights = {};
    for (const [head, architecture] of this.architectures.entries())
      weights = this.withHeadWeights(weights, head, architecture.init(T.foldIn(key, head)));
    return weights;
  }

  /** Extends a value for each weight to the grown network. A new head takes its from `initial`. */
  growWeights(previous: Weights, initial: Weights, { head, sources }: Growth): Weights {
    const name = this.headLayerName(head);
    return {
      ...previous,
      [name]: sources ? gatherOutputs(previous[name], sources) : initial[name],
    };
  }
}
