import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { describeSampler, requireFunctions, type Sampler } from "./sampler";
import {
  estimateGradient,
  evaluateSchedule,
  type NoisyLogDensity,
  scaleBy,
  type StochasticOptions,
  stochasticOptions,
} from "./stochastic";

/** Options of {@link sgldSampler}. */
export interface SgldOptions extends StochasticOptions {
  /** The step size ε, which must be below 2 over the largest curvature. It has no default. */
  stepSize: number;
}

const schema = z.strictObject({ ...stochasticOptions, stepSize: z.number().positive() });

/**
 * Stochastic-gradient Langevin dynamics (Welling and Teh, 2011), whose step size is twice this ε:
 *
 * ```math
 * \theta \leftarrow \theta + \epsilon\, \nabla \log p(\theta) + \sqrt{2 \epsilon T}\, \xi, \qquad \xi \sim \mathcal{N}(0, I).
 * ```
 *
 * Nothing is rejected, so a direction of curvature h has a variance too large by 1 / (1 − εh/2). A step costs one gradient.
 */
export function sgldSampler<Position>(
  logDensity: NoisyLogDensity<Position>,
  options: SgldOptions,
): Sampler<Position> {
  requireFunctions("sgldSampler", { logDensity });
  const parsed = parseOptions("sgldSampler", schema, options);
  return {
    description: describeSampler("sgld", parsed),
    remedy: "Lower the step size.",
    isTraceable: true,
    keptAt: parsed.schedule?.keptAt,
    init: (position) => ({ position }),
    step({ position }, key, clock) {
      const [batchKey, noiseKey] = T.splitKey(key);
      const [value, gradient] = estimateGradient(logDensity, position, batchKey);
      const { rate, heat } = evaluateSchedule(parsed.schedule, clock);
      const stepSize = T.mul(rate, parsed.stepSize);
      const noiseDeviation = T.sqrt(T.mul(T.mul(stepSize, heat), 2 * parsed.temperature));
      const next = T.treeMap(
        (theta, g, xi) => T.add(theta, T.add(scaleBy(g, stepSize), scaleBy(xi, noiseDeviation))),
        position,
        gradient,
        T.randomNormalLike(position, noiseKey),
      );
      return [{ position: next }, { logDensity: value }];
    },
  };
}
