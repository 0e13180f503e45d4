// Warm-up: the step size by dual averaging (Hoffman and Gelman, 2014), and a diagonal mass from
// windows of draws that double in length.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Clock } from "./sampler";

const averagingFrom = (logStep: Tensor) => ({
  anchor: T.add(logStep, Math.LN10),
  shortfall: T.scalar(0),
  meanLogStep: logStep,
  count: T.scalar(0),
});

const emptyWindow = (like: Tensor) => ({
  mean: T.zerosLike(like),
  squares: T.zerosLike(like),
  count: T.scalar(0),
});

export interface Tuning {
  readonly stepSize: Tensor;
  /** The variance of each coordinate. */
  readonly inverseMass: Tensor;
  readonly averaging: ReturnType<typeof averagingFrom>;
  readonly window: ReturnType<typeof emptyWindow>;
}

export const untuned = (stepSize: number, like: Tensor): Tuning => ({
  stepSize: T.scalar(stepSize),
  inverseMass: T.ones(like.shape),
  averaging: averagingFrom(T.scalar(Math.log(stepSize))),
  window: emptyWindow(like),
});

/** The steps at which windows start and end. Before and after them only the step size is tuned. */
export function windowEdges(warmup: number): number[] {
  if (warmup < 20) return [];
  if (warmup < 150) return [Math.floor(0.15 * warmup), Math.floor(0.8 * warmup)];
  const edges = [75];
  const last = warmup - 50;
  for (let length = 25, at = 75; at < last; length *= 2)
    edges.push((at = at + 3 * length > last ? last : at + length));
  return edges;
}

function withAcceptance(tuning: Tuning, acceptance: Tensor, target: number): Tuning {
  const { anchor, shortfall: old, meanLogStep } = tuning.averaging;
  const count = T.add(tuning.averaging.count, 1);
  const shortfall = T.add(old, T.div(T.sub(T.sub(target, acceptance), old), T.add(count, 10)));
  const logStep = T.sub(anchor, T.mul(T.div(T.sqrt(count), 0.05), shortfall));
  const mean = T.add(meanLogStep, T.mul(T.sub(logStep, meanLogStep), T.pow(count, -0.75)));
  return {
    ...tuning,
    stepSize: T.exp(logStep),
    averaging: { anchor, shortfall, meanLogStep: mean, count },
  };
}

function withDraw({ window, ...rest }: Tuning, vector: Tensor): Tuning {
  const count = T.add(window.count, 1);
  const gap = T.sub(vector, window.mean);
  const mean = T.add(window.mean, T.div(gap, count));
  return {
    ...rest,
    window: { mean, squares: T.add(window.squares, T.mul(gap, T.sub(vector, mean))), count },
  };
}

/** Five imagined draws of a small variance keep a coordinate that hardly moved from freezing. */
function withNewMass({ stepSize, window: { squares, count } }: Tuning): Tuning {
  const inverseMass = T.div(
    T.add(T.mul(squares, T.div(count, T.sub(count, 1))), 5e-3),
    T.add(count, 5),
  );
  return {
    stepSize,
    inverseMass,
    averaging: averagingFrom(T.log(stepSize)),
    window: emptyWindow(squares),
  };
}

const updated = T.jit(
  (
    old: Tuning,
    vector: Tensor,
    acceptance: Tensor,
    target: number,
    inWindow: boolean,
    endsWindow: boolean,
    isLast: boolean,
  ) => {
    let tuning = withAcceptance(old, acceptance, target);
    if (inWindow) tuning = withDraw(tuning, vector);
    if (endsWindow) tuning = withNewMass(tuning);
    return isLast ? { ...tuning, stepSize: T.exp(tuning.averaging.meanLogStep) } : tuning;
  },
);

export function tuned(
  tuning: Tuning,
  vector: Tensor,
  acceptance: Tensor,
  options: { targetAcceptance: number; adaptMass: boolean },
  clock: Clock,
): Tuning {
  const done = clock.step.item() + 1;
  const edges = options.adaptMass ? windowEdges(clock.warmup) : [];
  const inWindow = edges.length > 0 && done > edges[0] && done <= edges[edges.length - 1];
  return updated(
    tuning,
    vector,
    acceptance,
    options.targetAcceptance,
    inWindow,
    inWindow && edges.includes(done),
    done === clock.warmup,
  );
}
