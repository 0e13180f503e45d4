import type { KernelName, Library, TfTensor } from "./library";

/** The Taylor coefficients of sin(r) / r in r², highest first. Up to π / 2 they are exact in float32. */
const SERIES = [1 / 6227020800, -1 / 39916800, 1 / 362880, -1 / 5040, 1 / 120, -1 / 6, 1];

/** π's first bits, whose multiples are exact. */
const PI_HIGH = 3.140625;

/** sin(x + shift · π) from arithmetic alone. A shader's own sine may be right to only 11 bits. */
export function shiftedSine(tf: Library, x: TfTensor, shift: number): TfTensor {
  const operand = (value: TfTensor | number) =>
    typeof value === "number" ? tf.full([], value) : value;
  const binary = (name: KernelName) => (a: TfTensor | number, b: TfTensor | number) =>
    tf.call(name, { a: operand(a), b: operand(b) });
  const add = binary("Add");
  const mul = binary("Multiply");
  const floor = (value: TfTensor) => tf.call("Floor", { x: value });

  const halfTurns = floor(add(mul(x, 1 / Math.PI), shift + 0.5));
  const taken = add(halfTurns, -shift);
  const r = add(add(x, mul(taken, -PI_HIGH)), mul(taken, PI_HIGH - Math.PI));
  const squared = mul(r, r);
  const series = SERIES.slice(1).reduce(
    (total, term) => add(mul(total, squared), term),
    operand(SERIES[0]),
  );
  const isOdd = add(halfTurns, mul(floor(mul(halfTurns, 0.5)), -2));
  return mul(mul(r, series), add(mul(isOdd, -2), 1));
}
