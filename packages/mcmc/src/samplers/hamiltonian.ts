// Hamiltonian dynamics under a diagonal mass matrix M.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { GradientPoint } from "./point";
import type { Scales } from "./tuning";

/** A point of phase space. */
export interface PhasePoint {
  readonly point: GradientPoint;
  readonly momentum: Tensor;
}

/** Gives a point a fresh momentum p ~ N(0, M). */
export const drawMomentum = (point: GradientPoint, inverseMass: Tensor, key: Key): PhasePoint => ({
  point,
  momentum: T.div(T.randomNormal(key, inverseMass.shape), T.sqrt(inverseMass)),
});

/** H = ½ pᵀM⁻¹p − log p(θ). */
export function hamiltonian({ point, momentum }: PhasePoint, inverseMass: Tensor): Tensor {
  const kineticEnergy = T.mul(T.sum(T.mul(T.square(momentum), inverseMass)), 0.5);
  return T.sub(kineticEnergy, point.logDensity);
}

const MAX_ENERGY_ERROR = 1000;

/** Whether the energy has risen so far that the trajectory has left the target. `logRatio` is −ΔH. */
export const isDivergent = (logRatio: Tensor): Tensor => T.less(logRatio, -MAX_ENERGY_ERROR);

/** One leapfrog step, at the cost of one gradient. */
export function leapfrog(
  from: PhasePoint,
  { stepSize, inverseMass }: Scales,
  evaluate: (vector: Tensor) => GradientPoint,
): PhasePoint {
  const halfStep = T.mul(stepSize, 0.5);
  const midMomentum = T.add(from.momentum, T.mul(from.point.gradient, halfStep));
  const velocity = T.mul(midMomentum, inverseMass);
  const point = evaluate(T.add(from.point.vector, T.mul(velocity, stepSize)));
  return { point, momentum: T.add(midMomentum, T.mul(point.gradient, halfStep)) };
}
