import { OptionError } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type ChainState, describeSampler, requireFunctions, type Sampler } from "./sampler";
import {
  estimateGradient,
  negativeShare,
  type NoisyLogDensity,
  stochasticOptions,
} from "./stochastic";

/** Options of {@link isgdSampler}. */
export interface IsgdOptions<Position> {
  /** The temperature T. The target is the density to the power 1 / T. Defaults to 1. */
  temperature?: number;
  /** What shares one λ: each top-level entry of the position, such as a `layer` (the default), or `all` of them. */
  groups?: "layer" | "all";
  /** Whether to inject noise. Without it this is plain SGD at a constant rate (Mandt, Hoffman and Blei, 2017). Defaults to true. */
  addNoise?: boolean;
  /** A bound on the step size T / λ, for gradients with too little noise to set a stable step. Defaults to 1. */
  maxStepSize?: number;
  /** b, half the variance of each entry of the gradient, if you know it. Then no warm-up is needed. By default it is estimated. */
  halfVariance?: Position;
}

export const isgdOptions = {
  temperature: stochasticOptions.temperature,
  groups: z
    .enum(["layer", "all"])
    .default("layer")
    .describe("Whether each layer has a step size of its own, or all share one."),
  addNoise: z
    .boolean()
    .default(true)
    .describe("Whether to inject noise. Without it this is plain SGD at the same constant rate."),
};

function hasOnlyVariances(leaf: Tensor): boolean {
  try {
    return leaf.data().every((value) => value >= 0 && value < Infinity);
  } catch (error) {
    // A sampler that is made inside `jit` may be given tensors that have no values yet.
    if (error instanceof T.TraceError) return true;
    throw error;
  }
}

function isTreeOfVariances(tree: unknown): boolean {
  const leaves = T.treeLeaves(tree);
  return leaves.length > 0 && leaves.every(hasOnlyVariances);
}

const schema = z.strictObject({
  ...isgdOptions,
  maxStepSize: z.number().positive().default(1),
  halfVariance: z
    .custom(isTreeOfVariances, "expected tensors like a position's, finite and not negative")
    .optional(),
});

interface IsgdState<Position> extends ChainState<Position> {
  /** b, for each coordinate. */
  readonly halfVariance: Position;
  /** λ, as one scalar for each tensor. */
  readonly lambda: Position;
}

/** μ, the decay of the moving average b. */
const DECAY = 0.5;

/** Replaces each tensor by the sum over its group. */
function sumByGroup<Position>(values: Position, groups: "layer" | "all"): Position {
  const sumGroup = <Group>(group: Group) => T.treeMap(() => T.treeSum(group), group);
  if (groups === "all" || values instanceof T.Tensor) return sumGroup(values);
  if (Array.isArray(values)) return values.map(sumGroup) as Position;
  return Object.fromEntries(
    Object.entries(values as object).map(([name, group]) => [name, sumGroup(group)]),
  ) as Position;
}

function requireSameStructure(halfVariance: unknown, position: unknown): void {
  const found = T.treeLeaves(halfVariance).length;
  const expected = T.treeLeaves(position).length;
  if (found !== expected)
    throw new OptionError(
      `isgdSampler: option "halfVariance": expected ${expected} tensors, as the position has, not ${found}.`,
    );
}

/**
 * Isotropic SGD (Franzese, Milios, Filippone and Michiardi, 2021), which has no step size to tune. It tops up the
 * noise of the gradient g until that is the same in every direction. With b a moving average of g²/2,
 *
 * ```math
 * \theta \leftarrow \theta + \frac{T}{\lambda} \big(g + \sqrt{2 (\lambda - b)}\, \xi\big), \qquad \xi \sim \mathcal{N}(0, I).
 * ```
 *
 * Warm-up does not move, and only measures λ, the sum of b over a group, so start near a mode. The report has the shares
 * of coordinates with b above λ (`clamped`) and with a step at its bound (`bounded`). A step costs one gradient.
 */
export function isgdSampler<Position>(
  logDensity: NoisyLogDensity<Position>,
  options?: IsgdOptions<Position>,
): Sampler<Position> {
  type State = IsgdState<Position>;
  requireFunctions("isgdSampler", { logDensity });
  const { halfVariance: givenHalfVariance, ...parsed } = parseOptions(
    "isgdSampler",
    schema,
    options,
  );
  const { temperature, groups, addNoise, maxStepSize } = parsed;
  const knownHalfVariance = givenHalfVariance as Position | undefined;
  const minLambda = temperature / maxStepSize;

  const updateAverage = (b: Tensor, latest: Tensor) =>
    T.add(T.mul(b, DECAY), T.mul(latest, 1 - DECAY));
  /** `deficit` is λ − b. */
  function updatePosition(theta: Tensor, g: Tensor, lambda: Tensor, deficit: Tensor, xi: Tensor) {
    const stepSize = T.div(temperature, lambda);
    if (!addNoise) return T.add(theta, T.mul(stepSize, g));
    const noise = T.mul(T.sqrt(T.mul(T.relu(deficit), 2)), xi);
    return T.add(theta, T.mul(stepSize, T.add(g, noise)));
  }

  return {
    description: describeSampler("isgd", parsed),
    remedy: "Start nearer a mode, or lower the temperature or the batch size.",
    isTraceable: true,
    init(position): State {
      const halfVariance = knownHalfVariance ?? T.treeMap(T.zerosLike, position);
      requireSameStructure(halfVariance, position);
      return { position, halfVariance, lambda: sumByGroup(halfVariance, groups) };
    },
    step(state: State, key, clock) {
      if (!knownHalfVariance && !clock?.warmup)
        throw new OptionError(
          "Isotropic SGD measures its step size in warm-up, so it needs some. Raise warmup.",
        );
      const [batchKey, noiseKey] = T.splitKey(key);
      const [value, gradient] = estimateGradient(logDensity, state.position, batchKey);
      const halfSquares = T.treeMap((g) => T.mul(T.square(g), 0.5), gradient);
      const halfVariance =
        knownHalfVariance ?? T.treeMap(updateAverage, state.halfVariance, halfSquares);

      if (!knownHalfVariance && clock?.isWarmup) {
        // b remembers about three batches, too few to fix a step size by. So λ is a mean over all of warm-up.
        const lambda = T.treeMap(
          (mean, latest) => T.add(mean, T.div(T.sub(latest, mean), T.add(clock.step, 1))),
          state.lambda,
          sumByGroup(halfSquares, groups),
        );
        const next: State = { ...state, halfVariance, lambda };
        return [next, { logDensity: value }];
      }

      const boundedLambda = T.treeMap(
        (lambda, theta) => T.cast(T.maximum(lambda, minLambda), theta.dtype),
        state.lambda,
        state.position,
      );
      const deficit = T.treeMap((lambda, b) => T.sub(lambda, b), boundedLambda, halfVariance);
      const position = T.treeMap(
        updatePosition,
        state.position,
        gradient,
        boundedLambda,
        deficit,
        T.randomNormalLike(state.position, noiseKey),
      );
      const bounded = negativeShare(T.treeMap((lambda) => T.sub(lambda, minLambda), state.lambda));
      const next: State = { ...state, position, halfVariance };
      return [next, { logDensity: value, clamped: negativeShare(deficit), bounded }];
    },
  };
}
