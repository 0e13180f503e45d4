// One part of a Gibbs sweep: any general sampler, moving some values while the rest are given.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { hmcSampler } from "../samplers/hmc";
import { manifoldLangevinSampler, riemannianSampler } from "../samplers/manifold";
import { metropolisSampler } from "../samplers/metropolis";
import { GIVEN } from "../samplers/point";
import type { ChainState, Clock, Sampler, StepReport } from "../samplers/sampler";
import type { Tuning } from "../samplers/tuning";

export interface Placed<Values, Given> {
  readonly values: Values;
  readonly [GIVEN]: Given;
}

export const placed = <Values, Given>(values: Values, given: Given): Placed<Values, Given> => ({
  values,
  [GIVEN]: given,
});

export const generalMove = z.enum(["hmc", "metropolis", "manifold-langevin", "riemannian"]);

/** The mean of the 1 to 10 steps of Filippone, Zhong and Girolami (2013). */
const LEAPFROG_STEPS = 5;

export function generalSampler<Values, Given>(
  move: z.output<typeof generalMove>,
  parts: Record<"logDensity" | "metric", (values: Values, given: Given) => Tensor>,
  adaptMass: boolean,
): Sampler<Placed<Values, Given>> {
  const [logDensity, metric] = [parts.logDensity, parts.metric].map(
    (f) => (at: Placed<Values, Given>) => f(at.values, at[GIVEN]),
  );
  if (move === "hmc") return hmcSampler(logDensity, { leapfrogSteps: LEAPFROG_STEPS, adaptMass });
  if (move === "metropolis")
    return metropolisSampler(logDensity, { targetAcceptance: 0.25, adaptMass });
  return (move === "riemannian" ? riemannianSampler : manifoldLangevinSampler)(logDensity, metric);
}

/** A state from one sweep to the next. Its position carries what was given, and is not kept. */
type Tuned<Position> = ChainState<Position> & { tuning?: Tuning };

export const firstTuning = <Position>(
  sampler: Sampler<Position>,
  position: Position,
): Tuning | undefined => (sampler.init(position) as Tuned<Position>).tuning;

/** Starts afresh from `position`, since what is given has changed, but with the tuning so far. Only the first of the steps tunes. */
export function moved<Position>(
  sampler: Sampler<Position>,
  position: Position,
  tuning: Tuning | undefined,
  { key, clock, steps = 1 }: { key: Key; clock?: Clock; steps?: number },
): { position: Position; tuning?: Tuning; report: StepReport } {
  let [state, report]: [Tuned<Position>, StepReport] = sampler.step(
    { ...sampler.init(position), tuning } as Tuned<Position>,
    key,
    clock,
  );
  for (let i = 1; i < steps; i++) [state, report] = sampler.step(state, T.foldIn(key, -i));
  return { position: state.position, tuning: state.tuning, report };
}
