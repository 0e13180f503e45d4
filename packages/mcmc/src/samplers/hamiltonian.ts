import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Point } from "./point";
import type { Tuning } from "./tuning";

export type Scales = Pick<Tuning, "stepSize" | "inverseMass">;

export interface Phase {
  readonly point: Required<Point>;
  readonly momentum: Tensor;
}

export const kicked = (point: Required<Point>, inverseMass: Tensor, key: Key): Phase => ({
  point,
  momentum: T.div(T.randomNormal(key, inverseMass.shape), T.sqrt(inverseMass)),
});

export const energyOf = ({ point, momentum }: Phase, inverseMass: Tensor): Tensor =>
  T.sub(T.mul(T.sum(T.mul(T.square(momentum), inverseMass)), 0.5), point.logDensity);

export function leapfrog(
  from: Phase,
  { stepSize, inverseMass }: Scales,
  evaluate: (vector: Tensor) => Required<Point>,
): Phase {
  const half = T.mul(stepSize, 0.5);
  const midway = T.add(from.momentum, T.mul(from.point.gradient, half));
  const point = evaluate(T.add(from.point.vector, T.mul(T.mul(midway, inverseMass), stepSize)));
  return { point, momentum: T.add(midway, T.mul(point.gradient, half)) };
}
