import { add, cos, div, exp, floor, minimum, mul, type Tensor, zerosLike } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Component, component, componentSchema } from "../options/component";
import { count, parseOptions, positive } from "../options/parse";

/** How the learning rate changes over a run. */
export interface Schedule extends Component<"schedule"> {
  /** The multiplier of the rate when a share `progress` of the steps, above 0 and up to 1, is reached. */
  factor(progress: Tensor): Tensor;
}

/** Keeps the rate as it is. */
export function constantRate(options?: Record<string, never>): Schedule {
  const parsed = parseOptions("constant", z.strictObject({}), options);
  return {
    ...component("schedule", "constant", parsed),
    factor: (progress) => add(zerosLike(progress), 1),
  };
}

const cosineSchema = z.strictObject({
  final: z.number().min(0).max(1).default(0.01),
  warmup: z.number().min(0).max(1).default(0),
});

/**
 * Half a cosine from the full rate down to `final` times it (0.01 by default), after Loshchilov and
 * Hutter (2017). Over the first `warmup` share of the steps it is also ramped up from 0.
 */
export function cosineDecay(options?: { final?: number; warmup?: number }): Schedule {
  const parsed = parseOptions("cosine", cosineSchema, options);
  const { final, warmup } = parsed;
  return {
    ...component("schedule", "cosine", parsed),
    factor(progress) {
      const decay = add(mul(add(cos(mul(progress, Math.PI)), 1), (1 - final) / 2), final);
      return warmup > 0 ? mul(decay, minimum(div(progress, warmup), 1)) : decay;
    },
  };
}

const stepSchema = z.strictObject({
  factor: positive.max(1).default(0.1),
  stages: count.default(3),
});

/** Splits the run into equal `stages` (3 by default), each at `factor` (0.1) times the last one's rate. */
export function stepDecay(options?: { factor?: number; stages?: number }): Schedule {
  const parsed = parseOptions("step", stepSchema, options);
  const { factor, stages } = parsed;
  return {
    ...component("schedule", "step", parsed),
    factor: (progress) =>
      exp(mul(minimum(floor(mul(progress, stages)), stages - 1), Math.log(factor))),
  };
}

export const scheduleSchema = componentSchema<Schedule>("schedule", () => ({
  constant: constantRate,
  cosine: cosineDecay,
  step: stepDecay,
}));
