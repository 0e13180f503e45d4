import {
  add,
  less,
  lessEqual,
  loop,
  max,
  mean,
  mul,
  type Tensor,
  where,
  zerosLike,
} from "@fsvi/tensor-core";

/** The upper median along the first axis of values from 0 up, by bisection, to within their largest over 2^`halvings`. */
export function median(values: Tensor, halvings: number): Tensor {
  const halve = ([low, high]: Tensor[]) => {
    const middle = mul(add(low, high), 0.5);
    const isBelow = lessEqual(0.5, mean(less(middle, values), 0));
    return [where(isBelow, middle, low), where(isBelow, high, middle)];
  };
  const largest = max(values, 0);
  return loop(halvings, halve, [zerosLike(largest), largest])[1];
}
