import { foldIn, type Key, mul, randomBernoulli, type Tensor } from "@fsvi/tensor-core";
import type { Architecture, Hooks } from "./network";

/** How units are dropped. */
export interface DropoutSettings {
  /** What the masks are drawn with. */
  readonly key: Key;
  /** Every row loses the same units, so that the result is one function. */
  readonly shared: boolean;
  /** In place of the dropout layers' own. A network without any then loses the inputs of each layer but its first. */
  readonly rate?: number;
}

/** Hooks for a forward pass that drop units at random and scale up the rest (Srivastava et al., 2014). */
export function dropoutHooks(
  { layers, dtype, hasDropout }: Architecture,
  { key, shared, rate }: DropoutSettings,
): Hooks {
  const drop = (x: Tensor, dropRate: number, position: number) => {
    const kept = randomBernoulli(
      foldIn(key, position),
      1 - dropRate,
      shared ? x.shape.slice(1) : x.shape,
      dtype,
    );
    return mul(x, mul(kept, 1 / (1 - dropRate)));
  };
  if (hasDropout || rate === undefined)
    return { drop: (x, layerRate, position) => drop(x, rate ?? layerRate, position) };
  return {
    tap(layer, input, run) {
      const position = layers.indexOf(layer);
      return run(position === 0 || layer.kind === "scale" ? input : drop(input, rate, position));
    },
  };
}
