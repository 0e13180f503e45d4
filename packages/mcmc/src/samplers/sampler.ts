import { type Json, OptionError } from "@fsvi/model";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** The logarithm of a density, up to a constant, as a scalar. A position is a tensor, or a tree of them. */
export type LogDensity<Position> = (position: Position) => Tensor;

/** Where in a run a step falls. */
export interface Clock {
  /** How many steps came before, as a float64 scalar. */
  readonly step: Tensor;
  /** How many steps of warm-up the run has. */
  readonly warmup: number;
  /** How many steps follow the warm-up. */
  readonly steps: number;
  /** Whether this step is in the warm-up, during which a sampler tunes itself. */
  readonly isWarmup: boolean;
  /** Whether `step` is a multiple of the sampler's period. */
  readonly startsPeriod: boolean;
}

/** Scalars that tell how a step went. `divergent` is 1 for a divergence. */
export interface StepReport extends Readonly<Record<string, Tensor>> {
  /** The log density at the new position; or, for a stochastic-gradient sampler, its estimate at the old one. */
  readonly logDensity: Tensor;
}

/** A tree of tensors with all that a chain remembers. Its fields other than `position` are the sampler's private affair. */
export interface ChainState<Position> {
  /** Where the chain is. */
  readonly position: Position;
}

/** A Markov transition, as two pure functions. {@link sample} runs one. */
export interface Sampler<Position> {
  /** Its type and options, which identify it in a checkpoint. */
  readonly description: Json;
  /** The advice that ends the error if its chain becomes non-finite. */
  readonly remedy: string;
  /** Whether `step` can run inside `jit` or `scan`. If not, it compiles its own parts. */
  readonly isTraceable: boolean;
  /** The steps between extra updates, such as Gibbs steps, if it has any. See {@link Clock.startsPeriod}. */
  readonly period?: number;
  /** Maps a draw's share of all the draws to the share of the run after warm-up at which it is kept. Defaults to the identity. */
  keptAt?(share: number): number;
  /** The state at a starting position. */
  init(position: Position): ChainState<Position>;
  /** One step. Without a clock it neither tunes itself nor follows a schedule. */
  step(state: ChainState<Position>, key: Key, clock?: Clock): [ChainState<Position>, StepReport];
}

/** A sampler's `description`. Options that JSON cannot hold, such as functions, are left out. */
export const describeSampler = (type: string, options: object): Json =>
  JSON.parse(JSON.stringify({ type, ...options })) as Json;

/** Throws unless each of these named arguments of `owner` is a function. */
export function requireFunctions(owner: string, args: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(args)) {
    if (typeof value !== "function")
      throw new OptionError(
        `${owner}: ${name} must be a function, but its type is ${typeof value}.`,
      );
  }
}
