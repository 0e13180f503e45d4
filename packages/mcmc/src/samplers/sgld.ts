import { normalsLike, parseOptions, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { describe, type Sampler } from "./sampler";
import {
  ascentAt,
  type NoisyLogDensity,
  scheduled,
  type StochasticOptions,
  stochasticOptions,
  times,
} from "./stochastic";

/** Options of {@link sgldSampler}. */
export interface SgldOptions extends StochasticOptions {
  /** ε, which must be below 2 over the largest curvature. */
  stepSize: number;
}

const schema = z.strictObject({ ...stochasticOptions, stepSize: positive });

/**
 * Stochastic-gradient Langevin dynamics (Welling and Teh, 2011), whose step size is twice this ε:
 *
 * ```math
 * \theta \leftarrow \theta + \epsilon\, \nabla \log p(\theta) + \sqrt{2 \epsilon T}\, \xi, \qquad \xi \sim \mathcal{N}(0, I).
 * ```
 *
 * Nothing is rejected, so a direction of curvature h has a variance too large by 1 / (1 − εh/2).
 */
export function sgldSampler<Position>(
  logDensity: NoisyLogDensity<Position>,
  options: SgldOptions,
): Sampler<Position> {
  const parsed = parseOptions("sgldSampler", schema, options);
  return {
    description: describe("sgld", parsed),
    remedy: "Lower the step size.",
    isTraceable: true,
    keptAt: parsed.schedule?.keptAt,
    init: (position) => ({ position }),
    step({ position }, key, clock) {
      const [batchKey, noiseKey] = T.splitKey(key);
      const [value, ascent] = ascentAt(logDensity, position, batchKey);
      const { rate, heat } = scheduled(parsed.schedule, clock);
      const stepSize = T.mul(rate, parsed.stepSize);
      const deviation = T.sqrt(T.mul(T.mul(stepSize, heat), 2 * parsed.temperature));
      const moved = T.treeMap(
        (at, g, e) => T.add(at, T.add(times(g, stepSize), times(e, deviation))),
        position,
        ascent,
        normalsLike(position, noiseKey),
      );
      return [{ position: moved }, { logDensity: value }];
    },
  };
}
