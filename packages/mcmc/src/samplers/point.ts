// The samplers that accept or reject work on a position as one float64 vector.
import { OptionError } from "@fsvi/model";
import { flatten, unflatten } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { LogDensity } from "./sampler";

export interface Point {
  readonly vector: Tensor;
  readonly logDensity: Tensor;
  readonly gradient?: Tensor;
}

/** Under this key a position may carry tensors that the density reads and no move changes, as in a Gibbs step. */
export const GIVEN = "(given)";

function movingPart<Position>(position: Position): Position {
  if (!Object.hasOwn(position as object, GIVEN)) return position;
  const { [GIVEN]: given, ...moving } = position as Record<string, unknown>;
  return moving as Position;
}

export const vectorOf = (position: unknown): Tensor => flatten(movingPart(position));

export function positionAt<Position>(like: Position, vector: Tensor): Position {
  const moved = unflatten(movingPart(like), vector);
  return Object.hasOwn(like as object, GIVEN) ? { ...like, ...moved } : moved;
}

export function asScalar(value: Tensor): Tensor {
  if (value instanceof T.Tensor && value.rank === 0) return T.cast(value, "float64");
  throw new OptionError(
    `A log density must return a scalar tensor, not ${value instanceof T.Tensor ? `one of shape [${value.shape.join(", ")}]` : `a ${typeof value}`}.`,
  );
}

export function pointAt<Position>(
  logDensity: LogDensity<Position>,
  like: Position,
  vector: Tensor,
): Point {
  return { vector, logDensity: asScalar(logDensity(positionAt(like, vector))) };
}

export function slopeAt<Position>(
  logDensity: LogDensity<Position>,
  like: Position,
  vector: Tensor,
): Required<Point> {
  const [value, gradient] = T.valueAndGrad((v: Tensor) => pointAt(logDensity, like, v).logDensity)(
    vector,
  );
  return { vector, logDensity: value, gradient };
}

/** Stands for a log ratio of −∞, and unlike it can be subtracted from itself. */
export const IMPOSSIBLE = -1e30;

export const orImpossible = (logRatio: Tensor): Tensor =>
  T.where(T.less(T.abs(logRatio), -IMPOSSIBLE), logRatio, IMPOSSIBLE);

export const probabilityOf = (logRatio: Tensor): Tensor => T.exp(T.minimum(logRatio, 0));

export const either = <Tree>(condition: Tensor, a: Tree, b: Tree): Tree =>
  T.treeMap((p, q) => T.where(condition, p, q), a, b);

/** A density whose factorisation fails somewhere is 0 there. */
export function unlessUndefined<Result>(attempt: () => Result, otherwise: () => Result): Result {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof T.NumericalError) return otherwise();
    throw error;
  }
}
