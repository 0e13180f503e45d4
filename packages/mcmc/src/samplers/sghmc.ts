import { count, parseOptions, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type ChainState, type Clock, describe, type Sampler } from "./sampler";
import {
  ascentAt,
  noiseLike,
  scheduled,
  shareNegative,
  type StochasticOptions,
  stochasticOptions,
  times,
} from "./stochastic";

/** Options of {@link sghmcSampler}. */
export interface SghmcOptions<Position, Given> extends StochasticOptions {
  /** ε. Defaults to 0.01. */
  stepSize?: number;
  /** α, the share of the velocity that is lost at each step. Defaults to 0.01. */
  friction?: number;
  /** Draws more variables given the position, every so many steps (100 by default). The log density gets them last. */
  gibbs?: { draw(position: Position, key: Key): Given; every?: number };
}

export const sghmcOptions = {
  ...stochasticOptions,
  stepSize: positive.default(0.01).describe("ε."),
  friction: positive
    .max(1)
    .default(0.01)
    .describe("α, the share of the velocity that is lost at each step."),
};

const schema = z.strictObject({
  ...sghmcOptions,
  gibbs: z
    .strictObject({
      draw: z.custom((value) => typeof value === "function", "expected a function"),
      every: count.default(100),
    })
    .optional(),
});

/** Running means of the gradient and its square, over `memory` steps. That grows while the gradient is mostly noise. */
interface Moments<Position> {
  readonly memory: Position;
  readonly mean: Position;
  readonly square: Position;
}

/** What multiplies the gradient and the noise. After warm-up only a schedule changes it. */
interface Scales<Position> {
  readonly gain: Position;
  readonly deviation: Position;
  readonly clamped: Tensor;
}

/** Keeps the steps bounded where a gradient is always 0. */
const FLOOR = 1e-16;

function observed<Position>(
  { memory, mean, square }: Moments<Position>,
  gradient: Position,
): Moments<Position> {
  const toward = (old: Tensor, now: Tensor, tau: Tensor) =>
    T.add(old, T.div(T.sub(now, old), T.add(tau, 1)));
  return {
    memory: T.treeMap(
      (tau, g, v) => T.add(T.mul(tau, T.sub(1, T.div(T.square(g), T.add(v, FLOOR)))), 1),
      memory,
      mean,
      square,
    ),
    mean: T.treeMap(toward, mean, gradient, memory),
    square: T.treeMap((v, g, tau) => toward(v, T.square(g), tau), square, gradient, memory),
  };
}

/**
 * Stochastic-gradient Hamiltonian Monte Carlo (Chen, Fox and Guestrin, 2014), adapted to each coordinate's
 * scale (Springenberg et al., 2016). With G = ∇ log p / T, and m = E[G²]^−½ learned in warm-up,
 *
 * ```math
 * v \leftarrow (1 - \alpha)\, v + \epsilon^2 m\, G + \mathcal{N}(0,\; 2 \epsilon^2 \alpha m - \epsilon^4), \qquad \theta \leftarrow \theta + v.
 * ```
 *
 * Where that variance would be negative, the batches alone make the chain too hot. The report's `clamped` is the
 * share of such coordinates, and a smaller ε cures it. A step costs one gradient.
 */
export function sghmcSampler<Position, Given = undefined>(
  logDensity: (position: Position, key: Key, given: Given) => Tensor,
  options?: SghmcOptions<Position, Given>,
): Sampler<Position> {
  type State = ChainState<Position> & {
    velocity: Position;
    moments: Moments<Position>;
    scales: Scales<Position>;
    given: Given;
  };
  const parsed = parseOptions("sghmcSampler", schema, options);
  const { stepSize, friction, temperature, schedule } = parsed;
  const drawGiven = (position: Position, key: Key) => options?.gibbs?.draw(position, key) as Given;
  function scalesOf({ square }: Moments<Position>, clock?: Clock): Scales<Position> {
    const { rate, heat } = scheduled(schedule, clock);
    const squaredStep = T.mul(rate, stepSize ** 2);
    const gain = T.treeMap(
      (v) => T.div(T.cast(squaredStep, v.dtype), T.sqrt(T.add(v, FLOOR))),
      square,
    );
    const variance = T.treeMap(
      (m) => T.sub(T.mul(m, 2 * friction), T.cast(T.square(squaredStep), m.dtype)),
      gain,
    );
    return {
      gain,
      deviation: T.treeMap((s) => T.sqrt(T.relu(times(s, heat))), variance),
      clamped: shareNegative(variance),
    };
  }
  return {
    description: describe("sghmc", parsed),
    remedy: "Lower stepSize, or raise friction.",
    isTraceable: true,
    period: parsed.gibbs?.every,
    keptAt: schedule?.keptAt,
    init: T.jit((position: Position): State => {
      const ones = T.treeMap((leaf) => T.ones(leaf.shape, leaf.dtype), position);
      const moments = { memory: ones, mean: ones, square: ones };
      return {
        position,
        velocity: T.treeMap(T.zerosLike, position),
        moments,
        scales: scalesOf(moments),
        given: drawGiven(position, T.randomKey(0)),
      };
    }),
    step(old: State, key, clock) {
      const [batchKey, noiseKey, gibbsKey] = T.splitKey(key, 3);
      const given = (clock?.startsPeriod ?? true) ? drawGiven(old.position, gibbsKey) : old.given;
      const [value, ascent] = ascentAt(
        (at: Position, k) => logDensity(at, k, given),
        old.position,
        batchKey,
      );
      const gradient = T.treeMap((g) => T.mul(g, 1 / temperature), ascent);
      const moments = clock?.isWarmup ? observed(old.moments, gradient) : old.moments;
      const scales = clock?.isWarmup || schedule ? scalesOf(moments, clock) : old.scales;
      const velocity = T.treeMap(
        (v, m, g, s, e) => T.add(T.add(T.mul(v, 1 - friction), T.mul(m, g)), T.mul(s, e)),
        old.velocity,
        scales.gain,
        gradient,
        scales.deviation,
        noiseLike(old.position, noiseKey),
      );
      const position = T.treeMap((at, v) => T.add(at, v), old.position, velocity);
      return [
        { position, velocity, moments, scales, given } as State,
        { logDensity: value, clamped: scales.clamped },
      ];
    },
  };
}
