import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/**
 * The upper median of non-negative values along the first axis, by bisection. Its error is at most
 * the largest value divided by 2^`halvings`.
 */
export function median(values: Tensor, halvings: number): Tensor {
  const bisect = ({ low, high }: { low: Tensor; high: Tensor }) => {
    const middle = T.mul(T.add(low, high), 0.5);
    const shareAbove = T.mean(T.less(middle, values), 0);
    const isMedianAbove = T.lessEqual(0.5, shareAbove);
    return {
      low: T.where(isMedianAbove, middle, low),
      high: T.where(isMedianAbove, high, middle),
    };
  };
  const largest = T.max(values, 0);
  return T.loop(halvings, bisect, { low: T.zerosLike(largest), high: largest }).high;
}
