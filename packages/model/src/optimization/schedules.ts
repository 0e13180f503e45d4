import { add, cos, div, exp, floor, minimum, mul, type Tensor, zerosLike } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Component, describeComponent } from "../components/component";
import { componentOption } from "../components/option";
import { parseOptions } from "../options/parse";

/** How the learning rate changes over a run. */
export interface Schedule extends Component<"schedule"> {
  /** The multiplier of the rate when a share `progress` of the steps, above 0 and up to 1, is reached. */
  factor(progress: Tensor): Tensor;
}

/** Keeps the rate as it is. */
export function constantRate(options?: Record<string, never>): Schedule {
  const parsed = parseOptions("constant", z.strictObject({}), options);
  return {
    ...describeComponent("schedule", "constant", parsed),
    factor: (progress) => add(zerosLike(progress), 1),
  };
}

const cosineSchema = z.strictObject({
  final: z.number().min(0).max(1).default(0.01),
  warmup: z.number().min(0).max(1).default(0),
});

/**
 * Half a cosine from the full rate down to `final` times it, after Loshchilov and
 * Hutter (2017).
 */
export function cosineDecay(options?: {
  /** The last rate, as a share of the full one. Defaults to 0.01. */
  final?: number;
  /** The share of the steps over which the rate is ramped up from 0. Defaults to 0. */
  warmup?: number;
}): Schedule {
  const parsed = parseOptions("cosine", cosineSchema, options);
  const { final, warmup } = parsed;
  return {
    ...describeComponent("schedule", "cosine", parsed),
    factor(progress) {
      const decay = add(mul(add(cos(mul(progress, Math.PI)), 1), (1 - final) / 2), final);
      return warmup > 0 ? mul(decay, minimum(div(progress, warmup), 1)) : decay;
    },
  };
}

const stepSchema = z.strictObject({
  factor: z.number().positive().max(1).default(0.1),
  stages: z.int().positive().default(3),
});

/** Splits the run into equal `stages`, each at `factor` times the last one's rate. */
export function stepDecay(options?: {
  /** What each stage multiplies the rate by. Defaults to 0.1. */
  factor?: number;
  /** How many stages. Defaults to 3. */
  stages?: number;
}): Schedule {
  const parsed = parseOptions("step", stepSchema, options);
  const { factor, stages } = parsed;
  return {
    ...describeComponent("schedule", "step", parsed),
    factor: (progress) =>
      exp(mul(minimum(floor(mul(progress, stages)), stages - 1), Math.log(factor))),
  };
}

export const scheduleSchema = componentOption<Schedule>("schedule", () => ({
  constant: constantRate,
  cosine: cosineDecay,
  step: stepDecay,
}));
