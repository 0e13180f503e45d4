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
  type Shape,
  sqrt,
  square,
  sub,
  type Tensor,
  where,
  zeros,
} from "@fsvi/tensor-core";
import { DataError } from "../errors";
import type { Label } from "./data";
import { flattenPixels } from "./inputs";
import type { MeanFunction } from "./mean-function";

/** An affine map per column or channel: a user's value is `center + scale × standardised`. */
export interface Scaling {
  /** One per column, in float64. */
  readonly center: Tensor;
  /** One per column, positive, in float64. */
  readonly scale: Tensor;
}

/** All that relates a model's standardised values to the user's. */
export interface Units {
  /** Of one example: its columns, or its height, width and channels. */
  readonly inputShape: Shape;
  /** Of the inputs. */
  readonly inputs: Scaling;
  /** Of the targets; for classes and counts, the identity. */
  readonly targets: Scaling;
  /** What was subtracted from the targets before they were scaled, if anything. */
  readonly meanFunction?: MeanFunction;
  /** For classification. */
  readonly classes?: readonly Label[];
}

export const identityScaling = (columns: number): Scaling => ({
  center: zeros([columns]),
  scale: ones([columns]),
});

// The second pass removes the rounding error of the first mean.
const computeMoments = jit((values: Tensor) => {
  const rough = mean(values, 0);
  const center = add(rough, mean(sub(values, rough), 0));
  return { center, deviation: sqrt(mean(square(sub(values, center)), 0)) };
});

/** Each column's or channel's mean and standard deviation. A deviation that is only rounding counts as none, and becomes 1. */
export function fitScaling(values: Tensor): Scaling {
  const { center, deviation } = computeMoments(flattenPixels(values));
  if (!Number.isFinite(max(deviation).item())) {
    throw new DataError(
      "A column's values are too large to standardise. Keep them below 1e150 in size.",
    );
  }
  return {
    center,
    scale: where(lessEqual(deviation, mul(abs(center), 4 * Number.EPSILON)), 1, deviation),
  };
}

/** From the user's units to standardised ones. */
export const standardize = jit((values: Tensor, { center, scale }: Scaling): Tensor =>
  div(sub(values, center), scale),
);

/** From standardised units back to the user's. */
export const unstandardize = (values: Tensor, { center, scale }: Scaling): Tensor =>
  add(mul(values, scale), center);
