// Warm-up: the step size by dual averaging (Hoffman and Gelman, 2014), and a diagonal mass matrix from
// windows of draws that double in length. Checkpoints store the fields of a `Tuning` by name.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Clock } from "./sampler";

/** What a move takes from the tuning. */
export interface Scales {
  readonly stepSize: Tensor;
  /** The diagonal of M⁻¹, which estimates the variance of each coordinate. */
  readonly inverseMass: Tensor;
}

interface DualAveraging {
  /** μ, towards which the log step size is shrunk. */
  readonly anchor: Tensor;
  /** H̄, the running mean of the target acceptance less the actual. */
  readonly shortfall: Tensor;
  /** log ε̄, the averaged iterate, which is used after warm-up. */
  readonly meanLogStep: Tensor;
  readonly count: Tensor;
}

/** Welford's running moments of the draws in one window. */
interface WindowMoments {
  readonly mean: Tensor;
  /** The sum of squared differences from the mean. */
  readonly squares: Tensor;
  readonly count: Tensor;
}

export interface Tuning extends Scales {
  readonly averaging: DualAveraging;
  readonly window: WindowMoments;
}

// The constants of dual averaging, with the paper's names and values.
const T0 = 10;
const GAMMA = 0.05;
const KAPPA = 0.75;

const initDualAveraging = (logStep: Tensor): DualAveraging => ({
  anchor: T.add(logStep, Math.LN10),
  shortfall: T.scalar(0),
  meanLogStep: logStep,
  count: T.scalar(0),
});

const initWindow = (template: Tensor): WindowMoments => ({
  mean: T.zerosLike(template),
  squares: T.zerosLike(template),
  count: T.scalar(0),
});

export const initTuning = (stepSize: number, vector: Tensor): Tuning => ({
  stepSize: T.scalar(stepSize),
  inverseMass: T.ones(vector.shape),
  averaging: initDualAveraging(T.scalar(Math.log(stepSize))),
  window: initWindow(vector),
});

/** The steps at which windows start and end. Before and after them only the step size is tuned. */
export function windowEdges(warmup: number): number[] {
  if (warmup < 20) return [];
  if (warmup < 150) return [Math.floor(0.15 * warmup), Math.floor(0.8 * warmup)];
  const lastEdge = warmup - 50;
  let edge = 75;
  const edges = [edge];
  for (let length = 25; edge < lastEdge; length *= 2) {
    // A window takes all the remaining steps if the next, of twice its length, would not fit.
    const isFinal = edge + 3 * length > lastEdge;
    edge = isFinal ? lastEdge : edge + length;
    edges.push(edge);
  }
  return edges;
}

/** One step of dual averaging. */
function adaptStepSize(tuning: Tuning, acceptance: Tensor, targetAcceptance: number): Tuning {
  const previous = tuning.averaging;
  const count = T.add(previous.count, 1);
  const innovation = T.sub(T.sub(targetAcceptance, acceptance), previous.shortfall);
  const shortfall = T.add(previous.shortfall, T.div(innovation, T.add(count, T0)));
  const logStep = T.sub(previous.anchor, T.mul(T.div(T.sqrt(count), GAMMA), shortfall));
  const meanLogStep = T.add(
    previous.meanLogStep,
    T.mul(T.sub(logStep, previous.meanLogStep), T.pow(count, -KAPPA)),
  );
  return {
    ...tuning,
    stepSize: T.exp(logStep),
    averaging: { anchor: previous.anchor, shortfall, meanLogStep, count },
  };
}

function addToWindow(window: WindowMoments, vector: Tensor): WindowMoments {
  const count = T.add(window.count, 1);
  const difference = T.sub(vector, window.mean);
  const mean = T.add(window.mean, T.div(difference, count));
  const squares = T.add(window.squares, T.mul(difference, T.sub(vector, mean)));
  return { mean, squares, count };
}

/** Takes the mass from the window that has just ended, and restarts the tuning of the step size. */
function adaptMass({ stepSize, window: { squares, count } }: Tuning): Tuning {
  // Five pseudo-draws of variance 0.001 keep a coordinate that hardly moved from freezing.
  const countTimesVariance = T.mul(squares, T.div(count, T.sub(count, 1)));
  const inverseMass = T.div(T.add(countTimesVariance, 5e-3), T.add(count, 5));
  return {
    stepSize,
    inverseMass,
    averaging: initDualAveraging(T.log(stepSize)),
    window: initWindow(squares),
  };
}

interface WarmupStage {
  readonly isInWindow: boolean;
  readonly endsWindow: boolean;
  readonly endsWarmup: boolean;
}

const applyUpdates = T.jit(
  (
    previous: Tuning,
    vector: Tensor,
    acceptance: Tensor,
    targetAcceptance: number,
    stage: WarmupStage,
  ) => {
    let tuning = adaptStepSize(previous, acceptance, targetAcceptance);
    if (stage.isInWindow) tuning = { ...tuning, window: addToWindow(tuning.window, vector) };
    if (stage.endsWindow) tuning = adaptMass(tuning);
    if (stage.endsWarmup) tuning = { ...tuning, stepSize: T.exp(tuning.averaging.meanLogStep) };
    return tuning;
  },
);

/** The tuning after one more step of warm-up, which ended at `vector`. */
export function updateTuning(
  tuning: Tuning,
  vector: Tensor,
  acceptance: Tensor,
  options: { targetAcceptance: number; adaptMass: boolean },
  clock: Clock,
): Tuning {
  const stepsDone = clock.step.item() + 1;
  const edges = options.adaptMass ? windowEdges(clock.warmup) : [];
  const isInWindow =
    edges.length > 0 && stepsDone > edges[0] && stepsDone <= edges[edges.length - 1];
  return applyUpdates(tuning, vector, acceptance, options.targetAcceptance, {
    isInWindow,
    endsWindow: isInWindow && edges.includes(stepsDone),
    endsWarmup: stepsDone === clock.warmup,
  });
}
