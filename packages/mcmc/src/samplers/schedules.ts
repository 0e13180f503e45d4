import type { Component } from "@fsvi/model";
import {
  component,
  type ComponentSchema,
  componentSchema,
  count,
  parseOptions,
  positive,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** How a stochastic-gradient sampler's steps change after warm-up. */
export interface StepSchedule extends Component<"step schedule"> {
  /** The multipliers of its learning rate and of its temperature, once a share `progress` of those steps is done. */
  at(progress: Tensor): { rate: Tensor; heat: Tensor };
  /** As in {@link Sampler.keptAt}. */
  keptAt?(share: number): number;
}

/**
 * A rate that falls as (b + t)^−power (Welling and Teh, 2011), to `final` times the first.
 *
 * @param options - `final` defaults to 0.1, and `power` to 0.55.
 */
export function polynomialSteps(options?: { final?: number; power?: number }): StepSchedule {
  const schema = z.strictObject({
    final: positive.max(1).default(0.1),
    power: positive.min(0.1).default(0.55),
  });
  const parsed = parseOptions("polynomialSteps", schema, options);
  const { final, power } = parsed;
  return {
    ...component("step schedule", "polynomial", parsed),
    at: (progress) => ({
      rate: T.pow(T.add(T.mul(progress, final ** (-1 / power) - 1), 1), -power),
      heat: T.scalar(1),
    }),
  };
}

/**
 * Cycles in which the rate falls along half a cosine (Zhang, Li, Zhang, Chen and Wilson, 2020). The first part
 * of each adds no noise, and its large steps look for another mode. Draws are kept from the rest alone.
 *
 * @param options - `cycles` defaults to 4, and the share of `exploration` to 0.5.
 */
export function cyclicalSteps(options?: { cycles?: number; exploration?: number }): StepSchedule {
  const schema = z.strictObject({
    cycles: count.default(4),
    exploration: z.number().min(0).lt(1).default(0.5),
  });
  const parsed = parseOptions("cyclicalSteps", schema, options);
  const { cycles, exploration } = parsed;
  // Rounding must not put a cycle's first step at the end of the one before.
  const SLACK = 1e-12;
  return {
    ...component("step schedule", "cyclical", parsed),
    at(progress) {
      const turns = T.add(T.mul(progress, cycles), SLACK);
      const within = T.sub(turns, T.floor(turns));
      return {
        rate: T.mul(T.add(T.cos(T.mul(within, Math.PI)), 1), 0.5),
        heat: T.lessEqual(exploration, within),
      };
    },
    keptAt(share) {
      const cycle = Math.ceil(share * cycles - SLACK) - 1;
      return (cycle + exploration + (1 - exploration) * (share * cycles - cycle)) / cycles;
    },
  };
}

export const stepScheduleSchema: ComponentSchema<StepSchedule> = componentSchema<StepSchedule>(
  "step schedule",
  () => ({
    polynomial: polynomialSteps,
    cyclical: cyclicalSteps,
  }),
);
