// What the samplers that follow a noisy gradient share.
import { positive, sumOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { asScalar } from "./point";
import type { Clock } from "./sampler";
import { type StepSchedule, stepScheduleSchema } from "./schedules";

/**
 * An unbiased estimate of a log density, made with the key: usually a log prior, plus the log likelihood of a
 * random batch times rows / batch size. A mean in place of that sum would sample another distribution.
 */
export type NoisyLogDensity<Position> = (position: Position, key: Key) => Tensor;

/** Options of the samplers that follow a noisy gradient. */
export interface StochasticOptions {
  /** T. The target is the density to the power 1 / T. Defaults to 1. */
  temperature?: number;
  /** By default the step stays the same. */
  schedule?: StepSchedule;
}

export const stochasticOptions = {
  temperature: positive
    .default(1)
    .describe("T. The chains sample the posterior to the power 1 / T."),
  schedule: stepScheduleSchema
    .optional()
    .describe("polynomial or cyclical. By default the step stays the same."),
};

export function scheduled(schedule?: StepSchedule, clock?: Clock): ReturnType<StepSchedule["at"]> {
  if (!schedule || !clock || clock.isWarmup) return { rate: T.scalar(1), heat: T.scalar(1) };
  return schedule.at(T.div(T.sub(clock.step, clock.warmup), clock.steps));
}

export const ascentAt = <Position>(
  logDensity: NoisyLogDensity<Position>,
  position: Position,
  key: Key,
): [Tensor, Position] => T.valueAndGrad((at: Position) => asScalar(logDensity(at, key)))(position);

/** A tensor of any dtype times a float64 scalar. */
export const times = (x: Tensor, factor: Tensor): Tensor => T.mul(x, T.cast(factor, x.dtype));

/** The share of a tree's entries that are below 0. */
export const shareNegative = (tree: unknown): Tensor =>
  T.div(
    sumOf(T.treeMap((leaf) => T.less(leaf, 0), tree)),
    T.treeLeaves(tree).reduce((total, leaf) => total + leaf.size, 0),
  );

/**
 * Standard normal numbers shaped like a tree. They are most of a step's cost, so one uniform number gives a whole
 * pair of Box and Muller's: its leading bits the radius, and the rest the angle.
 */
export function noiseLike<Tree>(like: Tree, key: Key): Tree {
  let next = 0;
  return T.treeMap(({ shape, size, dtype }) => {
    const uniform = T.randomUniform(
      T.foldIn(key, next++),
      [Math.ceil(size / 2)],
      dtype as T.FloatType,
    );
    const shifted = T.mul(uniform, dtype === "float32" ? 2 ** 15 : 2 ** 32);
    const radius = T.sqrt(T.mul(T.log(uniform), -2));
    const angle = T.mul(T.sub(shifted, T.floor(shifted)), 2 * Math.PI);
    return T.reshape(
      T.slice(T.concat([T.mul(radius, T.cos(angle)), T.mul(radius, T.sin(angle))]), 0, size),
      shape,
    );
  }, like);
}
