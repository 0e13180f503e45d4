import { type Key, scan, splitKeys, type Tensor } from "@fsvi/tensor-core";

/** Stacks `f` over the first axis of `xs`. Unlike `vmap` it holds one item's work in memory at a time. */
export function mapInTurn<X>(f: (x: X) => Tensor, xs: X): Tensor {
  return scan((_: null, x: X) => [null, f(x)], null, xs)[1];
}

/** Stacks `count` results of `draw`, each with a key of its own. */
export function drawInTurn(draw: (key: Key) => Tensor, count: number, key: Key): Tensor {
  return mapInTurn(draw, splitKeys(key, count));
}

/** A predictive that mixes draws keeps its key, so that it is one fixed distribution. */
export interface DrawSettings {
  /** How many draws it mixes. */
  readonly samples: number;
  /** What they are drawn with. */
  readonly key: Key;
}
