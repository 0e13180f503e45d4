import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import {
  type ChainState,
  type Clock,
  describeSampler,
  requireFunctions,
  type Sampler,
} from "./sampler";
import {
  drawFastNormals,
  estimateGradient,
  evaluateSchedule,
  negativeShare,
  scaleBy,
  type StochasticOptions,
  stochasticOptions,
} from "./stochastic";

/** Options of {@link sghmcSampler}. */
export interface SghmcOptions<Position, Given> extends StochasticOptions {
  /** The step size ε. Defaults to 0.01. */
  stepSize?: number;
  /** The friction α: the share of the velocity that is lost at each step. Defaults to 0.01. */
  friction?: number;
  /** A Gibbs step for more variables, which the log density gets as its last argument. By default there is none. */
  gibbs?: {
    /** Draws those variables given the position. */
    draw(position: Position, key: Key): Given;
    /** The steps between draws. Defaults to 100. */
    every?: number;
  };
}

export const sghmcOptions = {
  ...stochasticOptions,
  stepSize: z.number().positive().default(0.01).describe("The step size ε."),
  friction: z
    .number()
    .positive()
    .max(1)
    .default(0.01)
    .describe("The friction α: the share of the velocity that is lost at each step."),
};

const schema = z.strictObject({
  ...sghmcOptions,
  gibbs: z
    .strictObject({
      draw: z.custom((value) => typeof value === "function", "expected a function"),
      every: z.int().positive().default(100),
    })
    .optional(),
});

/** Moving averages of the gradient and its square. */
interface GradientMoments<Position> {
  /** τ, the length of the averages in steps. It grows while the gradient is mostly noise. */
  readonly memory: Position;
  readonly mean: Position;
  readonly square: Position;
}

/** The coefficients of the velocity's update. After warm-up only a schedule changes them. */
interface UpdateScales<Position> {
  /** ε² m, which multiplies the gradient. */
  readonly gain: Position;
  /** The standard deviation of the injected noise. */
  readonly deviation: Position;
  /** The share of coordinates whose noise variance would be negative. */
  readonly clamped: Tensor;
}

interface SghmcState<Position, Given> extends ChainState<Position> {
  readonly velocity: Position;
  readonly moments: GradientMoments<Position>;
  readonly scales: UpdateScales<Position>;
  /** The variables of the Gibbs step. */
  readonly given: Given;
}

/** Is added to the mean squared gradient, to keep the steps bounded where a gradient is always 0. */
const EPSILON = 1e-16;

/** Adds one gradient to the moving averages, and adapts their length: τ ← τ (1 − g² / v) + 1. */
function updateMoments<Position>(
  { memory, mean, square }: GradientMoments<Position>,
  gradient: Position,
): GradientMoments<Position> {
  function updateMemory(tau: Tensor, g: Tensor, v: Tensor) {
    const signalShare = T.div(T.square(g), T.add(v, EPSILON));
    return T.add(T.mul(tau, T.sub(1, signalShare)), 1);
  }
  const updateAverage = (average: Tensor, latest: Tensor, tau: Tensor) =>
    T.add(average, T.div(T.sub(latest, average), T.add(tau, 1)));
  const squaredGradient = T.treeMap((g) => T.square(g), gradient);
  return {
    memory: T.treeMap(updateMemory, memory, mean, square),
    mean: T.treeMap(updateAverage, mean, gradient, memory),
    square: T.treeMap(updateAverage, square, squaredGradient, memory),
  };
}

/** The gain ε² m and the noise's variance 2 ε² α m − ε⁴, for m = v^−½. */
function computeScales<Position>(
  moments: GradientMoments<Position>,
  { stepSize, friction, schedule }: z.output<typeof schema>,
  clock?: Clock,
): UpdateScales<Position> {
  const { rate, heat } = evaluateSchedule(schedule, clock);
  const squaredStep = T.mul(rate, stepSize ** 2);
  const gain = T.treeMap(
    (v) => T.div(T.cast(squaredStep, v.dtype), T.sqrt(T.add(v, EPSILON))),
    moments.square,
  );
  const noiseVariance = T.treeMap(
    (leaf) => T.sub(T.mul(leaf, 2 * friction), T.cast(T.square(squaredStep), leaf.dtype)),
    gain,
  );
  return {
    gain,
    deviation: T.treeMap((variance) => T.sqrt(T.relu(scaleBy(variance, heat))), noiseVariance),
    clamped: negativeShare(noiseVariance),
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
 * Where that variance would be negative, the noise of the batches alone makes the chain too hot. The report's `clamped`
 * is the share of such coordinates, and a smaller ε cures it. A step costs one gradient.
 */
export function sghmcSampler<Position, Given = undefined>(
  logDensity: (position: Position, key: Key, given: Given) => Tensor,
  options?: SghmcOptions<Position, Given>,
): Sampler<Position> {
  type State = SghmcState<Position, Given>;
  requireFunctions("sghmcSampler", { logDensity });
  const parsed = parseOptions("sghmcSampler", schema, options);
  const { friction, temperature, schedule } = parsed;
  const drawGiven = (position: Position, key: Key) => options?.gibbs?.draw(position, key) as Given;
  function updateVelocity(v: Tensor, gain: Tensor, g: Tensor, deviation: Tensor, xi: Tensor) {
    const damped = T.mul(v, 1 - friction);
    return T.add(T.add(damped, T.mul(gain, g)), T.mul(deviation, xi));
  }

  return {
    description: describeSampler("sghmc", parsed),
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
        scales: computeScales(moments, parsed),
        given: drawGiven(position, T.randomKey(0)),
      };
    }),
    step(state: State, key, clock) {
      const [batchKey, noiseKey, gibbsKey] = T.splitKey(key, 3);
      const isWarmup = clock?.isWarmup ?? false;
      const isGibbsStep = clock?.startsPeriod ?? true;
      const given = isGibbsStep ? drawGiven(state.position, gibbsKey) : state.given;
      const conditional = (position: Position, batch: Key) => logDensity(position, batch, given);
      const [value, untempered] = estimateGradient(conditional, state.position, batchKey);
      const gradient = T.treeMap((leaf) => T.mul(leaf, 1 / temperature), untempered);

      const moments = isWarmup ? updateMoments(state.moments, gradient) : state.moments;
      const scales = isWarmup || schedule ? computeScales(moments, parsed, clock) : state.scales;
      const velocity = T.treeMap(
        updateVelocity,
        state.velocity,
        scales.gain,
        gradient,
        scales.deviation,
        drawFastNormals(state.position, noiseKey),
      );
      const position = T.treeMap((theta, v) => T.add(theta, v), state.position, velocity);
      const next: State = { position, velocity, moments, scales, given };
      return [next, { logDensity: value, clamped: scales.clamped }];
    },
  };
}
