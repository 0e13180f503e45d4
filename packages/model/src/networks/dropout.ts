import { foldIn, type Key, mul, randomBernoulli } from "@fsvi/tensor-core";
import type { Architecture, Tap } from "./network";

/**
 * Drops each hidden unit with probability `rate` and scales up the rest. With `shared`, every row
 * loses the same units, so that the result is one function.
 */
export function dropoutTap(
  { layers, dtype }: Architecture,
  rate: number,
  key: Key,
  shared: boolean,
): Tap {
  return (layer, input, run) => {
    const position = layers.indexOf(layer);
    if (position === 0) return run(input);
    const kept = randomBernoulli(
      foldIn(key, position),
      1 - rate,
      shared ? input.shape.slice(1) : input.shape,
      dtype,
    );
    return run(mul(input, mul(kept, 1 / (1 - rate))));
  };
}
