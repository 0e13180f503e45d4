import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import {
  acceptOrReject,
  createTunedSampler,
  type TuningOptions,
  tuningOptions,
} from "./metropolis-hastings";
import { evaluatePoint, type Point } from "./point";
import { type LogDensity, requireFunctions, type Sampler } from "./sampler";
import type { Scales } from "./tuning";

const schema = z.strictObject({
  stepSize: tuningOptions.stepSize,
  targetAcceptance: tuningOptions.targetAcceptance.default(0.3),
});

/** Under a flat likelihood the tuned step grows without bound. At this size the proposal is already a draw from the prior. */
const MAX_STEP_SIZE = 1e6;

/**
 * Preconditioned Crank-Nicolson: Metropolis for a likelihood under a standard normal prior (Neal, 1998). It proposes
 * √(1 − a²) θ + a ξ with a = ε / √(1 + ε²) and ξ ~ N(0, I). That leaves the prior invariant, so only the likelihood
 * enters the acceptance ratio. A step costs one likelihood.
 */
export function crankNicolsonSampler<Position>(
  logLikelihood: LogDensity<Position>,
  options?: Omit<TuningOptions, "adaptMass">,
): Sampler<Position> {
  requireFunctions("crankNicolsonSampler", { logLikelihood });
  const move = T.jit((template: Position, current: Point, scales: Scales, key: Key) => {
    const [proposalKey, acceptKey] = T.splitKey(key);
    const stepSize = T.minimum(scales.stepSize, MAX_STEP_SIZE);
    const noise = T.mul(T.randomNormal(proposalKey, current.vector.shape), stepSize);
    const vector = T.div(T.add(current.vector, noise), T.sqrt(T.add(T.square(stepSize), 1)));
    const proposal = evaluatePoint(logLikelihood, template, vector);
    const logRatio = T.sub(proposal.logDensity, current.logDensity);
    return acceptOrReject(current, proposal, logRatio, acceptKey);
  });
  return createTunedSampler<Position, Point>({
    type: "crank-nicolson",
    options: { ...parseOptions("crankNicolsonSampler", schema, options), adaptMass: false },
    evaluate: (template, vector) => evaluatePoint(logLikelihood, template, vector),
    // The clock is left out, since it would be compiled into the move.
    move: (template, current, scales, key) => move(template, current, scales, key),
  });
}
