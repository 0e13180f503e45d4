import {
  abs,
  add,
  div,
  jit,
  lessEqual,
  max,
  mean,
  mul,
  ones,
  sqrt,
  square,
  sub,
  type Tensor,
  where,
  zeros,
} from "@fsvi/tensor-core";
import { DataError } from "../errors";
import { byChannel } from "./inputs";

/** An affine map per column or channel: a user's value is `center + scale × standardised`. */
export interface Scaling {
  /** One per column, in float64. */
  readonly center: Tensor;
  /** One per column, positive, in float64. */
  readonly scale: Tensor;
}

export const noScaling = (columns: number): Scaling => ({
  center: zeros([columns]),
  scale: ones([columns]),
});

const moments = jit((values: Tensor) => {
  const rough = mean(values, 0);
  const center = add(rough, mean(sub(values, rough), 0));
  return { center, spread: sqrt(mean(square(sub(values, center)), 0)) };
});

/** Each column's or channel's mean and deviation. A spread that is only rounding counts as none, and becomes 1. */
export function scalingOf(values: Tensor): Scaling {
  const { center, spread } = moments(byChannel(values));
  if (!Number.isFinite(max(spread).item())) {
    throw new DataError(
      "A column's values are too large to standardise. Keep them below 1e150 in size.",
    );
  }
  return {
    center,
    scale: where(lessEqual(spread, mul(abs(center), 4 * Number.EPSILON)), 1, spread),
  };
}

export const standardized = jit((values: Tensor, { center, scale }: Scaling): Tensor =>
  div(sub(values, center), scale),
);

export const restored = (values: Tensor, { center, scale }: Scaling): Tensor =>
  add(mul(values, scale), center);
