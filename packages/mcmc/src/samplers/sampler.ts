import type { Json } from "@fsvi/model";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** The logarithm of a density, up to a constant, as a scalar. A position is a tensor, or a tree of them. */
export type LogDensity<Position> = (position: Position) => Tensor;

/** Where in a run a step falls. */
export interface Clock {
  /** How many steps came before, as a float64 scalar. */
  readonly step: Tensor;
  /** How many steps of warm-up the run has. */
  readonly warmup: number;
  /** How many follow those. */
  readonly steps: number;
  /** Whether this is one of the first, in which a sampler tunes itself. */
  readonly isWarmup: boolean;
  /** Whether `step` is a multiple of the sampler's period. */
  readonly startsPeriod: boolean;
}

/** Scalars that tell how a step went. `divergent` is 1 for a divergence. */
export interface StepReport extends Readonly<Record<string, Tensor>> {
  /** At the new position, or for a stochastic gradient its estimate at the old one. */
  readonly logDensity: Tensor;
}

/** A tree of tensors with all that a chain remembers. Only `position` has a lasting meaning. */
export interface ChainState<Position> {
  /** Where the chain is. */
  readonly position: Position;
}

/** A Markov transition, as two pure functions. {@link sample} runs one. */
export interface Sampler<Position> {
  /** Its type and options, by which a checkpoint knows it. */
  readonly description: Json;
  /** What to try if its chain leaves the finite numbers. */
  readonly remedy: string;
  /** Whether `step` can run inside `jit` or `scan`. If not, it compiles its own parts. */
  readonly isTraceable: boolean;
  /** If it does something more every so many steps. */
  readonly period?: number;
  /** The share of the run after warm-up at which to keep a draw, given that draw's share of all. By default the same. */
  keptAt?(share: number): number;
  /** The state at a starting position. */
  init(position: Position): ChainState<Position>;
  /** One step. Without a clock it neither tunes itself nor follows a schedule. */
  step(state: ChainState<Position>, key: Key, clock?: Clock): [ChainState<Position>, StepReport];
}

export const describe = (type: string, options: object): Json =>
  JSON.parse(JSON.stringify({ type, ...options })) as Json;
