import { OptionError } from "@fsvi/model";
import { normalsLike, parseOptions, positive, sumOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type ChainState, describe, type Sampler } from "./sampler";
import { ascentAt, type NoisyLogDensity, shareNegative, stochasticOptions } from "./stochastic";

/** Options of {@link isgdSampler}. */
export interface IsgdOptions<Position> {
  /** T. Defaults to 1. */
  temperature?: number;
  /** One λ for each entry of the position, such as a `layer` (the default), or one for `all`. */
  groups?: "layer" | "all";
  /** Defaults to true. Without it this is plain SGD at a constant rate (Mandt, Hoffman and Blei, 2017). */
  addNoise?: boolean;
  /** A bound on T / λ, for gradients with too little noise to set a stable step. Defaults to 1. */
  maxStepSize?: number;
  /** b, half the variance of each entry of the gradient, if you know it. Then no warm-up is needed. */
  halfVariance?: Position;
}

export const isgdOptions = {
  temperature: stochasticOptions.temperature,
  groups: z
    .enum(["layer", "all"])
    .default("layer")
    .describe("One step size for each layer, or one for all."),
  addNoise: z
    .boolean()
    .default(true)
    .describe("Without it this is plain SGD at the same constant rate."),
};

const schema = z.strictObject({
  ...isgdOptions,
  maxStepSize: positive.default(1),
  halfVariance: z.unknown().optional(),
});

/** μ, the share of the running b that a step keeps. */
const MEMORY = 0.5;

/** In place of each tensor, the sum over its group. */
function groupSums<Position>(values: Position, groups: "layer" | "all"): Position {
  const shared = <Part>(part: Part) => T.treeMap(() => sumOf(part), part);
  if (groups === "all" || values instanceof T.Tensor) return shared(values);
  if (Array.isArray(values)) return values.map(shared) as Position;
  return Object.fromEntries(
    Object.entries(values as object).map(([name, part]) => [name, shared(part)]),
  ) as Position;
}

/**
 * Isotropic SGD (Franzese, Milios, Filippone and Michiardi, 2021), which has no step size to tune. It tops up the
 * noise of the gradient g until that is the same in every direction. With b a running mean of g²/2,
 *
 * ```math
 * \theta \leftarrow \theta + \frac{T}{\lambda} \big(g + \sqrt{2 (\lambda - b)}\, \xi\big), \qquad \xi \sim \mathcal{N}(0, I).
 * ```
 *
 * Warm-up stands still and measures λ, the sum of b over a group, so start near a mode. The report has the shares
 * of coordinates with b above λ (`clamped`) and with a step at its bound (`bounded`).
 */
export function isgdSampler<Position>(
  logDensity: NoisyLogDensity<Position>,
  options?: IsgdOptions<Position>,
): Sampler<Position> {
  type State = ChainState<Position> & { halfVariance: Position; lambda: Position };
  const { halfVariance: _, ...parsed } = parseOptions("isgdSampler", schema, options);
  const { temperature, groups, addNoise, maxStepSize } = parsed;
  const known = options?.halfVariance;
  const least = temperature / maxStepSize;
  return {
    description: describe("isgd", parsed),
    remedy: "Start nearer a mode, or lower the temperature or the batch size.",
    isTraceable: true,
    init(position): State {
      const halfVariance = known ?? T.treeMap(T.zerosLike, position);
      return { position, halfVariance, lambda: groupSums(halfVariance, groups) };
    },
    step(old: State, key, clock) {
      if (!known && !clock?.warmup)
        throw new OptionError("Isotropic SGD measures its step size in warm-up, so it needs some.");
      const [batchKey, noiseKey] = T.splitKey(key);
      const [value, ascent] = ascentAt(logDensity, old.position, batchKey);
      const halfSquares = T.treeMap((g) => T.mul(T.square(g), 0.5), ascent);
      const halfVariance =
        known ??
        T.treeMap(
          (b, now) => T.add(T.mul(b, MEMORY), T.mul(now, 1 - MEMORY)),
          old.halfVariance,
          halfSquares,
        );
      if (!known && clock?.isWarmup) {
        // The running b remembers three batches, which is too few to fix a step size by.
        const lambda = T.treeMap(
          (mean, now) => T.add(mean, T.div(T.sub(now, mean), T.add(clock.step, 1))),
          old.lambda,
          groupSums(halfSquares, groups),
        );
        return [{ ...old, halfVariance, lambda } as State, { logDensity: value }];
      }

      const lambda = T.treeMap(
        (own, at) => T.cast(T.maximum(own, least), at.dtype),
        old.lambda,
        old.position,
      );
      const missing = T.treeMap((own, b) => T.sub(own, b), lambda, halfVariance);
      const move = (at: Tensor, g: Tensor, own: Tensor, c: Tensor, e: Tensor) =>
        T.add(
          at,
          T.mul(
            T.div(temperature, own),
            addNoise ? T.add(g, T.mul(T.sqrt(T.mul(T.relu(c), 2)), e)) : g,
          ),
        );
      const position = T.treeMap(
        move,
        old.position,
        ascent,
        lambda,
        missing,
        normalsLike(old.position, noiseKey),
      );
      const bounded = shareNegative(T.treeMap((own) => T.sub(own, least), old.lambda));
      return [
        { ...old, position, halfVariance } as State,
        { logDensity: value, clamped: shareNegative(missing), bounded },
      ];
    },
  };
}
