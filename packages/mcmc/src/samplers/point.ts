// The samplers that accept or reject work on a position as one float64 vector.
import { OptionError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { LogDensity } from "./sampler";

/** A flattened position, with the log density there. */
export interface Point {
  readonly vector: Tensor;
  readonly logDensity: Tensor;
}

export interface GradientPoint extends Point {
  readonly gradient: Tensor;
}

/** Under this key a position may carry tensors that the density is conditioned on and no move changes, as in a Gibbs step. */
export const GIVEN = "(given)";

const hasGiven = (position: unknown) => Object.hasOwn(position as object, GIVEN);

function omitGiven<Position>(position: Position): Position {
  if (!hasGiven(position)) return position;
  const { [GIVEN]: given, ...moving } = position as Record<string, unknown>;
  return moving as Position;
}

/** The coordinates of a position that move, as one vector. */
export const flattenPosition = (position: unknown): Tensor => T.ravelTree(omitGiven(position));

/** The inverse of {@link flattenPosition}. Shapes, dtypes and whatever is given come from `template`. */
export function unflattenPosition<Position>(template: Position, vector: Tensor): Position {
  const moving = T.unravelTree(omitGiven(template), vector);
  return hasGiven(template) ? { ...template, ...moving } : moving;
}

/** Checks what a user's log density returned, and casts it to float64. */
export function requireScalar(value: Tensor): Tensor {
  const isTensor = value instanceof T.Tensor;
  if (isTensor && value.rank === 0) return T.cast(value, "float64");
  const found = isTensor ? `one of shape [${value.shape.join(", ")}]` : `a ${typeof value}`;
  throw new OptionError(`A log density must return a scalar tensor, not ${found}.`);
}

export function evaluatePoint<Position>(
  logDensity: LogDensity<Position>,
  template: Position,
  vector: Tensor,
): Point {
  return { vector, logDensity: requireScalar(logDensity(unflattenPosition(template, vector))) };
}

export function evaluateWithGradient<Position>(
  logDensity: LogDensity<Position>,
  template: Position,
  vector: Tensor,
): GradientPoint {
  const flatLogDensity = (flat: Tensor) => evaluatePoint(logDensity, template, flat).logDensity;
  const [value, gradient] = T.valueAndGrad(flatLogDensity)(vector);
  return { vector, logDensity: value, gradient };
}

/** Gives `fallback()` if `attempt` fails numerically. Where a density's factorisation fails, the density counts as 0. */
export function catchNumericalError<Result>(attempt: () => Result, fallback: () => Result): Result {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof T.NumericalError) return fallback();
    throw error;
  }
}
