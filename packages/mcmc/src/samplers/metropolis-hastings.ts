// What the samplers with a rejection step share, so that each has only its own move to define.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { catchNumericalError, flattenPosition, type Point, unflattenPosition } from "./point";
import { type ChainState, type Clock, describeSampler, type Sampler } from "./sampler";
import { initTuning, type Scales, type Tuning, updateTuning } from "./tuning";

/** Options of the samplers that tune themselves in warm-up. */
export interface TuningOptions {
  /** The initial step size, which warm-up then tunes. Defaults to 0.1. */
  stepSize?: number;
  /** The acceptance rate that the step size is tuned to give. Defaults to 0.8, and for Metropolis and Crank-Nicolson to 0.3. */
  targetAcceptance?: number;
  /** Whether warm-up also learns a diagonal mass matrix, that is, each coordinate's scale. Defaults to true. */
  adaptMass?: boolean;
}

export const tuningOptions = {
  stepSize: z
    .number()
    .positive()
    .default(0.1)
    .describe("The initial step size, which warm-up then tunes."),
  targetAcceptance: z
    .number()
    .gt(0)
    .lt(1)
    .default(0.8)
    .describe(
      "The acceptance rate that the step size is tuned to give. Raise it if there are divergences.",
    ),
  adaptMass: z.boolean().default(true).describe("Whether warm-up learns each coordinate's scale."),
};

/** The outcome of one move. */
export interface Transition<P extends Point> {
  readonly point: P;
  readonly report: Record<string, Tensor> & { acceptance: Tensor };
}

/** Stands for a log ratio of −∞, and unlike it can be subtracted from itself. */
export const LOG_ZERO = -1e30;

/** Replaces a log ratio that is NaN or infinite by {@link LOG_ZERO}, so that its proposal is rejected. */
export const sanitizeLogRatio = (logRatio: Tensor): Tensor =>
  T.where(T.less(T.abs(logRatio), -LOG_ZERO), logRatio, LOG_ZERO);

/** min(1, ratio). */
export const acceptanceProbability = (logRatio: Tensor): Tensor => T.exp(T.minimum(logRatio, 0));

/** `T.where` for whole trees. */
export const selectTree = <Tree>(condition: Tensor, ifTrue: Tree, ifFalse: Tree): Tree =>
  T.treeMap((a, b) => T.where(condition, a, b), ifTrue, ifFalse);

/** The Metropolis-Hastings test. */
export function acceptOrReject<P extends Point>(
  current: P,
  proposal: P,
  logRatio: Tensor,
  key: Key,
): Transition<P> {
  const acceptance = acceptanceProbability(sanitizeLogRatio(logRatio));
  const isAccepted = T.less(T.randomUniform(key, []), acceptance);
  return { point: selectTree(isAccepted, proposal, current), report: { acceptance } };
}

/** Makes a move, or stays at the current point if the move fails numerically. */
export const rejectOnFailure = <P extends Point>(
  current: P,
  move: () => Transition<P>,
): Transition<P> =>
  catchNumericalError(move, () => ({ point: current, report: { acceptance: T.scalar(0) } }));

/** The random-walk proposal θ + ε σ ξ, where σ² is the inverse mass and ξ ~ N(0, I). */
export function proposeRandomWalk(
  vector: Tensor,
  { stepSize, inverseMass }: Scales,
  key: Key,
): Tensor {
  const noise = T.mul(T.randomNormal(key, vector.shape), T.sqrt(inverseMass));
  return T.add(vector, T.mul(noise, stepSize));
}

export const FINITE_START_REMEDY = "Start where the log density and its gradient are finite.";

export interface TunedState<Position, P extends Point> extends ChainState<Position> {
  readonly point: P;
  readonly tuning: Tuning;
}

/** What sets one tuned sampler apart from another. `template` gives the shapes of a position. */
interface TunedSamplerDefinition<Position, P extends Point> {
  readonly type: string;
  readonly options: Required<TuningOptions>;
  evaluate(template: Position, vector: Tensor): P;
  move(template: Position, current: P, scales: Scales, key: Key, clock?: Clock): Transition<P>;
}

/** Makes a sampler from a move, with its step size and mass tuned in warm-up. */
export function createTunedSampler<Position, P extends Point>({
  type,
  options,
  evaluate,
  move,
}: TunedSamplerDefinition<Position, P>): Sampler<Position> {
  type State = TunedState<Position, P>;
  const toPosition = T.jit(unflattenPosition<Position>);
  return {
    description: describeSampler(type, options),
    remedy: FINITE_START_REMEDY,
    isTraceable: false,
    init: T.jit((position: Position): State => {
      const vector = flattenPosition(position);
      return {
        position,
        point: evaluate(position, vector),
        tuning: initTuning(options.stepSize, vector),
      };
    }),
    step({ position, point: current, tuning }: State, key, clock) {
      const { stepSize, inverseMass } = tuning;
      const { point, report } = move(position, current, { stepSize, inverseMass }, key, clock);
      const state: State = {
        position: toPosition(position, point.vector),
        point,
        tuning: clock?.isWarmup
          ? updateTuning(tuning, point.vector, report.acceptance, options, clock)
          : tuning,
      };
      return [state, { ...report, stepSize, logDensity: point.logDensity }];
    },
  };
}
