// Samplers that follow a metric G which changes with the position (Girolami and Calderhead, 2011).
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import {
  acceptOrReject,
  createTunedSampler,
  rejectOnFailure,
  type Transition,
} from "./metropolis-hastings";
import { evaluatePoint, evaluateWithGradient, type Point, unflattenPosition } from "./point";
import { type LogDensity, requireFunctions, type Sampler } from "./sampler";

/** A positive-definite matrix over all the numbers of a position, in the order of its tensors. */
export type Metric<Position> = (position: Position) => Tensor;

/** A sampler that tunes only its step size, since the metric takes the place of a mass matrix. */
function createManifoldSampler<Position>(
  type: string,
  targetAcceptance: number,
  logDensity: LogDensity<Position>,
  move: (template: Position, current: Point, stepSize: Tensor, key: Key) => Transition<Point>,
): Sampler<Position> {
  const compiledMove = T.jit(move);
  return createTunedSampler<Position, Point>({
    type,
    options: { stepSize: 0.1, targetAcceptance, adaptMass: false },
    evaluate: (template, vector) => evaluatePoint(logDensity, template, vector),
    move: (template, current, { stepSize }, key) =>
      rejectOnFailure(current, () => compiledMove(template, current, stepSize, key)),
  });
}

/** N(mean, ε² G⁻¹), where `factor` is the Cholesky factor of G. */
interface LangevinProposal {
  readonly mean: Tensor;
  readonly factor: Tensor;
  readonly stepSize: Tensor;
}

function drawProposal({ mean, factor, stepSize }: LangevinProposal, key: Key): Tensor {
  const noise = T.solveTriangular(factor, T.randomNormal(key, mean.shape), { transpose: true });
  return T.add(mean, T.mul(noise, stepSize));
}

/** Up to a constant that cancels in the acceptance ratio. */
function proposalLogDensity({ mean, factor, stepSize }: LangevinProposal, vector: Tensor): Tensor {
  const halfLogDet = T.sum(T.log(T.diagonal(factor)));
  const whitened = T.div(T.matmul(T.sub(vector, mean), factor), stepSize);
  return T.sub(halfLogDet, T.mul(T.sum(T.square(whitened)), 0.5));
}

/**
 * The simplified manifold Metropolis-adjusted Langevin algorithm (Girolami and Calderhead, 2011). It proposes
 * N(θ + ε² G⁻¹ ∇ log p / 2, ε² G⁻¹). A step costs two factorisations of G.
 */
export function manifoldLangevinSampler<Position>(
  logDensity: LogDensity<Position>,
  metric: Metric<Position>,
): Sampler<Position> {
  requireFunctions("manifoldLangevinSampler", { logDensity, metric });
  function move(template: Position, current: Point, stepSize: Tensor, key: Key) {
    function buildProposal(vector: Tensor): LangevinProposal & { origin: Point } {
      const { gradient, ...origin } = evaluateWithGradient(logDensity, template, vector);
      const factor = T.cholesky(metric(unflattenPosition(template, vector)));
      const drift = T.mul(T.choleskySolve(factor, gradient), T.mul(T.square(stepSize), 0.5));
      return { origin, mean: T.add(vector, drift), factor, stepSize };
    }
    const [proposalKey, acceptKey] = T.splitKey(key);
    const forward = buildProposal(current.vector);
    const reverse = buildProposal(drawProposal(forward, proposalKey));
    const proposed = reverse.origin;
    const hastingsCorrection = T.sub(
      proposalLogDensity(reverse, current.vector),
      proposalLogDensity(forward, proposed.vector),
    );
    const logRatio = T.add(T.sub(proposed.logDensity, current.logDensity), hastingsCorrection);
    return acceptOrReject(current, proposed, logRatio, acceptKey);
  }
  return createManifoldSampler("manifold-langevin", 0.57, logDensity, move);
}

const LEAPFROG_STEPS = 3;
const FIXED_POINT_STEPS = 6;
const FIXED_POINT_TOLERANCE = 1e-3;

/** Iterates `update` a fixed number of times. The residual is the largest change in the last iteration. */
function solveFixedPoint(update: (guess: Tensor) => Tensor, start: Tensor) {
  const { previous, value } = T.loop(
    FIXED_POINT_STEPS,
    (iterate) => ({ previous: iterate.value, value: update(iterate.value) }),
    { previous: start, value: start },
  );
  return { value, residual: T.max(T.abs(T.sub(value, previous))) };
}

interface IntegratorState {
  readonly vector: Tensor;
  readonly momentum: Tensor;
  /** The largest residual of the fixed-point iterations so far. */
  readonly residual: Tensor;
}

/**
 * Riemannian manifold Hamiltonian Monte Carlo (Girolami and Calderhead, 2011), with H = −log p + ½ log det G + ½ pᵀG⁻¹p.
 * The generalised leapfrog solves its two implicit steps by fixed-point iteration, and a trajectory in which those do
 * not converge is rejected. A step costs some forty factorisations of G.
 */
export function riemannianSampler<Position>(
  logDensity: LogDensity<Position>,
  metric: Metric<Position>,
): Sampler<Position> {
  requireFunctions("riemannianSampler", { logDensity, metric });
  function move(template: Position, current: Point, stepSize: Tensor, key: Key) {
    const halfStep = T.mul(stepSize, 0.5);
    const factorizeMetric = (vector: Tensor) =>
      T.factorize(metric(unflattenPosition(template, vector)), { maxJitter: 0 });
    function hamiltonian(vector: Tensor, momentum: Tensor): Tensor {
      const { solve, logDet } = factorizeMetric(vector);
      const kineticEnergy = T.mul(T.add(logDet(), T.matmul(momentum, solve(momentum))), 0.5);
      return T.sub(kineticEnergy, evaluatePoint(logDensity, template, vector).logDensity);
    }
    const halfKick = (vector: Tensor, momentum: Tensor) =>
      T.mul(T.grad(hamiltonian)(vector, momentum), halfStep);

    function generalizedLeapfrog({ vector, momentum, residual }: IntegratorState): IntegratorState {
      const mid = solveFixedPoint((guess) => T.sub(momentum, halfKick(vector, guess)), momentum);
      const startVelocity = factorizeMetric(vector).solve(mid.value);
      const end = solveFixedPoint((guess) => {
        const endVelocity = factorizeMetric(guess).solve(mid.value);
        return T.add(vector, T.mul(T.add(startVelocity, endVelocity), halfStep));
      }, vector);
      return {
        vector: end.value,
        momentum: T.sub(mid.value, halfKick(end.value, mid.value)),
        residual: T.maximum(residual, T.maximum(mid.residual, end.residual)),
      };
    }

    const [momentumKey, acceptKey] = T.splitKey(key);
    const { vector } = current;
    const noise = T.randomNormal(momentumKey, vector.shape);
    const momentum = T.matmul(factorizeMetric(vector).factor, noise);
    const start = { vector, momentum, residual: T.scalar(0) };
    const end = T.loop(LEAPFROG_STEPS, generalizedLeapfrog, start);
    const hasConverged = T.less(end.residual, FIXED_POINT_TOLERANCE);
    const energyDrop = T.sub(hamiltonian(vector, momentum), hamiltonian(end.vector, end.momentum));
    const logRatio = T.where(hasConverged, energyDrop, -Infinity);
    const proposal = evaluatePoint(logDensity, template, end.vector);
    return acceptOrReject(current, proposal, logRatio, acceptKey);
  }
  return createManifoldSampler("riemannian", 0.8, logDensity, move);
}
