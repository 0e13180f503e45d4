// What the samplers with a rejection step share, so that each is only its move.
import { positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { either, orImpossible, type Point, positionAt, probabilityOf, vectorOf } from "./point";
import { type ChainState, type Clock, describe, type Sampler } from "./sampler";
import { tuned, type Tuning, untuned } from "./tuning";

/** Options of the samplers that tune themselves in warm-up. */
export interface TuningOptions {
  /** Where its tuning starts. Defaults to 0.1. */
  stepSize?: number;
  /** What it is tuned to give. Defaults to 0.8, and for Metropolis to 0.3. */
  targetAcceptance?: number;
  /** Whether to learn each coordinate's scale too. Defaults to true. */
  adaptMass?: boolean;
}

export const tuningOptions = {
  stepSize: positive.default(0.1).describe("Where the tuning of the step size starts."),
  targetAcceptance: z
    .number()
    .gt(0)
    .lt(1)
    .default(0.8)
    .describe("What the step size is tuned to give. Raise it if there are divergences."),
  adaptMass: z.boolean().default(true).describe("Whether warm-up learns each coordinate's scale."),
};

export interface Moved<P extends Point> {
  readonly point: P;
  readonly report: Record<string, Tensor> & { acceptance: Tensor };
}

/** An error in the energy beyond which a trajectory has left the target. */
export const DIVERGENCE = 1000;

export function acceptOrReject<P extends Point>(
  from: P,
  to: P,
  logRatio: Tensor,
  key: Key,
): Moved<P> {
  const acceptance = probabilityOf(orImpossible(logRatio));
  return {
    point: either(T.less(T.randomUniform(key, []), acceptance), to, from),
    report: { acceptance },
  };
}

export const FINITE_START = "Start where the log density and its gradient are finite.";

export function tunedSampler<Position, P extends Point>(
  type: string,
  options: Required<TuningOptions>,
  evaluate: (like: Position, vector: Tensor) => P,
  move: (
    like: Position,
    point: P,
    scales: Pick<Tuning, "stepSize" | "inverseMass">,
    key: Key,
    clock?: Clock,
  ) => Moved<P>,
): Sampler<Position> {
  type State = ChainState<Position> & { point: P; tuning: Tuning };
  const positionOf = T.jit(positionAt<Position>);
  return {
    description: describe(type, options),
    remedy: FINITE_START,
    isTraceable: false,
    init: T.jit((position: Position): State => {
      const vector = vectorOf(position);
      return {
        position,
        point: evaluate(position, vector),
        tuning: untuned(options.stepSize, vector),
      };
    }),
    step({ position, point: from, tuning }: State, key, clock) {
      const { stepSize, inverseMass } = tuning;
      const { point, report } = move(position, from, { stepSize, inverseMass }, key, clock);
      const state: State = {
        position: positionOf(position, point.vector),
        point,
        tuning: clock?.isWarmup
          ? tuned(tuning, point.vector, report.acceptance, options, clock)
          : tuning,
      };
      return [state, { ...report, stepSize, logDensity: point.logDensity }];
    },
  };
}
