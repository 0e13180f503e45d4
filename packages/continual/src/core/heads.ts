import type { Architecture, LayerWeights, MeanField, Weights } from "@fsvi/model";
import { lastLayer } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** How a task changes the outputs. */
export interface Growth {
  readonly head: number;
  /** For a head that was there: the output that each of its outputs was. Without it the head is new. */
  readonly sources?: readonly number[];
}

/**
 * Networks that share all but their last layer. Their weights are one tree: the shared layers, and then a last
 * layer for each head. Through {@link of} a head is an ordinary network, so nothing else has to know of heads.
 */
export class Heads {
  private readonly last: string;

  constructor(readonly architectures: readonly Architecture[]) {
    this.last = lastLayer(architectures[0]).name;
  }

  get dtype(): T.FloatType {
    return this.architectures[0].dtype;
  }

  nameOf(head: number): string {
    return `${this.last}#${head}`;
  }

  of(weights: Weights, head: number): Weights {
    const { layers } = this.architectures[head];
    return Object.fromEntries(
      layers.map(({ name }) => [name, weights[name === this.last ? this.nameOf(head) : name]]),
    );
  }

  fieldOf(q: MeanField, head: number): MeanField {
    return { mean: this.of(q.mean, head), logVariance: this.of(q.logVariance, head) };
  }

  /** `weights`, with those that a head reads replaced by `own`. */
  with(weights: Weights, head: number, own: Weights): Weights {
    const { [this.last]: last, ...shared } = own;
    return { ...weights, ...shared, [this.nameOf(head)]: last };
  }

  apply(weights: Weights, head: number, x: Tensor): Tensor {
    return this.architectures[head].apply(this.of(weights, head), x);
  }

  init(key: Key): Weights {
    return this.architectures.reduce<Weights>(
      (weights, architecture, head) =>
        this.with(weights, head, architecture.init(T.foldIn(key, head))),
      {},
    );
  }

  /** Values for the weights after a growth, from those before it. A new head takes its own from `fresh`. */
  carried(old: Weights, fresh: Weights, { head, sources }: Growth): Weights {
    const name = this.nameOf(head);
    return { ...old, [name]: sources ? outputsOf(old[name], sources) : fresh[name] };
  }
}

export const outputsOf = (
  { weight, bias }: LayerWeights,
  outputs: readonly number[],
): LayerWeights => ({
  weight: T.gather(weight, [...outputs], 1),
  bias: T.gather(bias, [...outputs]),
});

export const filled = (like: Weights, value: number): Weights =>
  T.treeMap(({ shape, dtype }) => T.full(shape, value, dtype), like);

export const minus = (a: Weights, b: Weights): Weights => T.treeMap((p, q) => T.sub(p, q), a, b);
