// Samplers that follow a metric which changes with the position (Girolami and Calderhead, 2011).
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { acceptOrReject, type Moved, tunedSampler } from "./exact";
import { type Point, pointAt, positionAt, slopeAt, unlessUndefined } from "./point";
import type { LogDensity, Sampler } from "./sampler";

/** A positive-definite matrix over all the numbers of a position, in the order of its tensors. */
export type Metric<Position> = (position: Position) => Tensor;

function samplerOf<Position>(
  type: string,
  targetAcceptance: number,
  logDensity: LogDensity<Position>,
  propose: (like: Position, from: Point, stepSize: Tensor, key: Key) => Moved<Point>,
): Sampler<Position> {
  const move = T.jit(propose);
  return tunedSampler<Position, Point>(
    type,
    { stepSize: 0.1, targetAcceptance, adaptMass: false },
    (like, vector) => pointAt(logDensity, like, vector),
    (like, point, { stepSize }, key) =>
      unlessUndefined(
        () => move(like, point, stepSize, key),
        () => ({ point, report: { acceptance: T.scalar(0) } }),
      ),
  );
}

const halfLogDet = (factor: Tensor) => T.sum(T.log(T.diagonal(factor)));

/** The simplified manifold Langevin algorithm. It proposes N(θ + ε² G⁻¹ ∇ log p / 2, ε² G⁻¹), at two factorisations a step. */
export function manifoldLangevinSampler<Position>(
  logDensity: LogDensity<Position>,
  metric: Metric<Position>,
): Sampler<Position> {
  return samplerOf("manifold-langevin", 0.57, logDensity, (like, from, stepSize, key) => {
    const proposalAt = (vector: Tensor) => {
      const { gradient, ...point } = slopeAt(logDensity, like, vector);
      const factor = T.cholesky(metric(positionAt(like, vector)));
      const center = T.add(
        vector,
        T.mul(T.choleskySolve(factor, gradient), T.mul(T.square(stepSize), 0.5)),
      );
      const logProb = (to: Tensor) =>
        T.sub(
          halfLogDet(factor),
          T.mul(T.sum(T.square(T.div(T.matmul(T.sub(to, center), factor), stepSize))), 0.5),
        );
      return { point, center, factor, logProb };
    };
    const [moveKey, testKey] = T.splitKey(key);
    const here = proposalAt(from.vector);
    const there = proposalAt(
      T.add(
        here.center,
        T.mul(
          T.solveTriangular(here.factor, T.randomNormal(moveKey, from.vector.shape), {
            transpose: true,
          }),
          stepSize,
        ),
      ),
    );
    const logRatio = T.add(
      T.sub(there.point.logDensity, from.logDensity),
      T.sub(there.logProb(from.vector), here.logProb(there.point.vector)),
    );
    return acceptOrReject(from, there.point, logRatio, testKey);
  });
}

const LEAPFROG_STEPS = 3;
const FIXED_POINT_STEPS = 6;
const SETTLED = 1e-3;

/**
 * Hamiltonian Monte Carlo with H = −log p + ½ log det G + ½ pᵀG⁻¹p. The generalised leapfrog solves its two implicit
 * steps by iteration, and a trajectory in which those do not settle is rejected. A step costs some forty factorisations.
 */
export function riemannianSampler<Position>(
  logDensity: LogDensity<Position>,
  metric: Metric<Position>,
): Sampler<Position> {
  return samplerOf("riemannian", 0.8, logDensity, (like, from, stepSize, key) => {
    const metricAt = (vector: Tensor) =>
      T.factorize(metric(positionAt(like, vector)), { maxJitter: 0 });
    const energy = (vector: Tensor, momentum: Tensor) => {
      const { solve, logDet } = metricAt(vector);
      return T.sub(
        T.mul(T.add(logDet(), T.matmul(momentum, solve(momentum))), 0.5),
        pointAt(logDensity, like, vector).logDensity,
      );
    };
    const half = T.mul(stepSize, 0.5);
    const fixedPoint = (next: (guess: Tensor) => Tensor, start: Tensor) => {
      const [last, value] = T.loop(
        FIXED_POINT_STEPS,
        ([, guess]: Tensor[]) => [guess, next(guess)],
        [start, start],
      );
      return [value, T.max(T.abs(T.sub(value, last)))];
    };
    const leapfrog = ([vector, momentum, unsettled]: Tensor[]) => {
      const [midway, first] = fixedPoint(
        (p) => T.sub(momentum, T.mul(T.grad(energy)(vector, p), half)),
        momentum,
      );
      const velocity = metricAt(vector).solve(midway);
      const [moved, second] = fixedPoint(
        (q) => T.add(vector, T.mul(T.add(velocity, metricAt(q).solve(midway)), half)),
        vector,
      );
      return [
        moved,
        T.sub(midway, T.mul(T.grad(energy)(moved, midway), half)),
        T.maximum(unsettled, T.maximum(first, second)),
      ];
    };
    const [kickKey, testKey] = T.splitKey(key);
    const kick = T.matmul(metricAt(from.vector).factor, T.randomNormal(kickKey, from.vector.shape));
    const [vector, momentum, unsettled] = T.loop(LEAPFROG_STEPS, leapfrog, [
      from.vector,
      kick,
      T.scalar(0),
    ]);
    const logRatio = T.where(
      T.less(unsettled, SETTLED),
      T.sub(energy(from.vector, kick), energy(vector, momentum)),
      -Infinity,
    );
    return acceptOrReject(from, pointAt(logDensity, like, vector), logRatio, testKey);
  });
}
