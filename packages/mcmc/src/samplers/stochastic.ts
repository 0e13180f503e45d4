// What the stochastic-gradient samplers share.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { requireScalar } from "./point";
import type { Clock } from "./sampler";
import { type StepSchedule, stepScheduleSchema } from "./schedules";

/**
 * An unbiased estimate of a log density, made with the key: usually a log prior, plus the log likelihood of a
 * random batch times rows / batch size. A mean in place of that sum would sample another distribution.
 */
export type NoisyLogDensity<Position> = (position: Position, key: Key) => Tensor;

/** Options of the stochastic-gradient samplers. */
export interface StochasticOptions {
  /** The temperature T. The target is the density to the power 1 / T. Defaults to 1. */
  temperature?: number;
  /** How the step size changes after warm-up: {@link polynomialSteps} or {@link cyclicalSteps}. By default it is constant. */
  schedule?: StepSchedule;
}

export const stochasticOptions = {
  temperature: z
    .number()
    .positive()
    .default(1)
    .describe("The temperature T. The chains sample the posterior to the power 1 / T."),
  schedule: stepScheduleSchema
    .optional()
    .describe(
      "How the step size changes after warm-up: polynomial or cyclical. By default it is constant.",
    ),
};

/** The multipliers of the learning rate and the temperature at one step. Both are 1 in warm-up. */
export function evaluateSchedule(
  schedule?: StepSchedule,
  clock?: Clock,
): ReturnType<StepSchedule["at"]> {
  if (!schedule || !clock || clock.isWarmup) return { rate: T.scalar(1), heat: T.scalar(1) };
  const progress = T.div(T.sub(clock.step, clock.warmup), clock.steps);
  return schedule.at(progress);
}

/** The log density and its gradient, on the batch that the key draws. */
export function estimateGradient<Position>(
  logDensity: NoisyLogDensity<Position>,
  position: Position,
  key: Key,
): [value: Tensor, gradient: Position] {
  const batchLogDensity = (variable: Position) => requireScalar(logDensity(variable, key));
  return T.valueAndGrad(batchLogDensity)(position);
}

/** Multiplies a tensor of any dtype by a float64 scalar, and keeps the tensor's dtype. */
export const scaleBy = (values: Tensor, factor: Tensor): Tensor =>
  T.mul(values, T.cast(factor, values.dtype));

/** The share of a tree's entries that are below 0. */
export function negativeShare(tree: unknown): Tensor {
  const negatives = T.treeSum(T.treeMap((leaf) => T.less(leaf, 0), tree));
  const entries = T.treeLeaves(tree).reduce((total, leaf) => total + leaf.size, 0);
  return T.div(negatives, entries);
}

/**
 * Standard normal numbers shaped like a tree. They are most of a step's cost, so one uniform number gives a whole
 * Box-Muller pair: its leading bits give the radius, and the rest the angle.
 */
export function drawFastNormals<Tree>(template: Tree, key: Key): Tree {
  let leafIndex = 0;
  return T.treeMap(({ shape, size, dtype }) => {
    const leafKey = T.foldIn(key, leafIndex++);
    const uniform = T.randomUniform(leafKey, [Math.ceil(size / 2)], dtype as T.FloatType);
    const shifted = T.mul(uniform, dtype === "float32" ? 2 ** 15 : 2 ** 32);
    const radius = T.sqrt(T.mul(T.log(uniform), -2));
    const angle = T.mul(T.sub(shifted, T.floor(shifted)), 2 * Math.PI);
    const normals = T.concat([T.mul(radius, T.cos(angle)), T.mul(radius, T.sin(angle))]);
    return T.reshape(T.slice(normals, 0, size), shape);
  }, template);
}
