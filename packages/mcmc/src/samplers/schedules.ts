import { type Component, OptionError } from "@fsvi/model";
import {
  componentOption,
  type ComponentSchema,
  describeComponent,
  parseOptions,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** How a stochastic-gradient sampler's steps change after warm-up. */
export interface StepSchedule extends Component<"step schedule"> {
  /** The multipliers of the learning rate (`rate`) and of the temperature (`heat`), once a share `progress` of those steps is done. */
  at(progress: Tensor): { rate: Tensor; heat: Tensor };
  /** When draws are kept, as in {@link Sampler.keptAt}. */
  keptAt?(share: number): number;
}

const polynomialSchema = z.strictObject({
  final: z.number().positive().max(1).default(0.1),
  power: z.number().positive().min(0.1).default(0.55),
});

/** A learning rate that decays as (b + t)^−power (Welling and Teh, 2011), to `final` times its first value. */
export function polynomialSteps(options?: {
  /** The last learning rate as a share of the first, above 0 and at most 1. Defaults to 0.1. */
  final?: number;
  /** The exponent of the decay, at least 0.1. Defaults to 0.55. */
  power?: number;
}): StepSchedule {
  const parsed = parseOptions("polynomialSteps", polynomialSchema, options);
  const { final, power } = parsed;
  // The rate is (1 + slope · progress)^−power.
  const slope = final ** (-1 / power) - 1;
  if (!Number.isFinite(slope))
    throw new OptionError(
      `polynomialSteps: option "final": ${final} is too small to reach with a power of ${power}.`,
    );
  return {
    ...describeComponent("step schedule", "polynomial", parsed),
    at: (progress) => ({
      rate: T.pow(T.add(T.mul(progress, slope), 1), -power),
      heat: T.scalar(1),
    }),
  };
}

const cyclicalSchema = z.strictObject({
  cycles: z.int().positive().default(4),
  exploration: z.number().min(0).lt(1).default(0.5),
});

/** Stops rounding from putting a cycle's first step at the end of the cycle before. */
const ROUNDING_MARGIN = 1e-12;

/**
 * Cycles in which the learning rate falls along half a cosine (Zhang, Li, Zhang, Chen and Wilson, 2020). The first part
 * of each explores: it adds no noise, and its large steps look for another mode. Draws are kept from the rest alone.
 */
export function cyclicalSteps(options?: {
  /** The number of cycles after warm-up. Defaults to 4. */
  cycles?: number;
  /** The share of each cycle that explores, from 0 to below 1. Defaults to 0.5. */
  exploration?: number;
}): StepSchedule {
  const parsed = parseOptions("cyclicalSteps", cyclicalSchema, options);
  const { cycles, exploration } = parsed;
  return {
    ...describeComponent("step schedule", "cyclical", parsed),
    at(progress) {
      const cyclesDone = T.add(T.mul(progress, cycles), ROUNDING_MARGIN);
      const phase = T.sub(cyclesDone, T.floor(cyclesDone));
      return {
        rate: T.mul(T.add(T.cos(T.mul(phase, Math.PI)), 1), 0.5),
        heat: T.lessEqual(exploration, phase),
      };
    },
    keptAt(share) {
      const cycle = Math.ceil(share * cycles - ROUNDING_MARGIN) - 1;
      const shareOfCycle = share * cycles - cycle;
      return (cycle + exploration + (1 - exploration) * shareOfCycle) / cycles;
    },
  };
}

export const stepScheduleSchema: ComponentSchema<StepSchedule> = componentOption<StepSchedule>(
  "step schedule",
  () => ({
    polynomial: polynomialSteps,
    cyclical: cyclicalSteps,
  }),
);
