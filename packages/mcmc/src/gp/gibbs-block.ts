// One block of a Gibbs sweep: a general sampler that moves some variables, conditioned on the rest.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { hmcSampler } from "../samplers/hmc";
import { manifoldLangevinSampler, riemannianSampler } from "../samplers/manifold";
import { metropolisSampler } from "../samplers/metropolis";
import { GIVEN } from "../samplers/point";
import type { ChainState, Clock, Sampler, StepReport } from "../samplers/sampler";
import type { Tuning } from "../samplers/tuning";

/** The variables that a block moves, and what it is conditioned on. */
export interface BlockPosition<Values, Given> {
  readonly values: Values;
  readonly [GIVEN]: Given;
}

export const blockPosition = <Values, Given>(
  values: Values,
  given: Given,
): BlockPosition<Values, Given> => ({ values, [GIVEN]: given });

/** The full conditional distribution of a block. */
export interface Conditional<Values, Given> {
  logDensity(values: Values, given: Given): Tensor;
  /** The metric that the manifold samplers follow. */
  metric(values: Values, given: Given): Tensor;
}

/** The moves that suit any block. */
export const generalMove = z.enum(["hmc", "metropolis", "manifold-langevin", "riemannian"]);

/** The mean of the 1 to 10 steps of Filippone, Zhong and Girolami (2013). */
const LEAPFROG_STEPS = 5;

export function createBlockSampler<Values, Given>(
  move: z.output<typeof generalMove>,
  conditional: Conditional<Values, Given>,
  { adaptMass }: { adaptMass: boolean },
): Sampler<BlockPosition<Values, Given>> {
  type Position = BlockPosition<Values, Given>;
  const logDensity = (position: Position) =>
    conditional.logDensity(position.values, position[GIVEN]);
  const metric = (position: Position) => conditional.metric(position.values, position[GIVEN]);
  switch (move) {
    case "hmc":
      return hmcSampler(logDensity, { leapfrogSteps: LEAPFROG_STEPS, adaptMass });
    case "metropolis":
      return metropolisSampler(logDensity, { targetAcceptance: 0.25, adaptMass });
    case "manifold-langevin":
      return manifoldLangevinSampler(logDensity, metric);
    case "riemannian":
      return riemannianSampler(logDensity, metric);
  }
}

/** Only the tuning lasts from one sweep to the next. Elliptical slice sampling has none. */
interface BlockState<Position> extends ChainState<Position> {
  readonly tuning?: Tuning;
}

export function initBlockTuning<Position>(
  sampler: Sampler<Position>,
  position: Position,
): Tuning | undefined {
  const state: BlockState<Position> = sampler.init(position);
  return state.tuning;
}

/**
 * Takes some steps of one block. Its state is built afresh from `position`, since the conditional has changed, but
 * keeps the tuning so far. Only the first of the steps tunes.
 */
export function updateBlock<Position>(
  sampler: Sampler<Position>,
  position: Position,
  tuning: Tuning | undefined,
  { key, clock, steps = 1 }: { key: Key; clock?: Clock; steps?: number },
): BlockState<Position> & { report: StepReport } {
  const start: BlockState<Position> = { ...sampler.init(position), tuning };
  let [state, report] = sampler.step(start, key, clock);
  for (let i = 1; i < steps; i++) [state, report] = sampler.step(state, T.foldIn(key, -i));
  return { ...state, report };
}
