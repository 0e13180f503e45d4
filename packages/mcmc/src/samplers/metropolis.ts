import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import {
  acceptOrReject,
  createTunedSampler,
  proposeRandomWalk,
  rejectOnFailure,
  type TuningOptions,
  tuningOptions,
} from "./metropolis-hastings";
import { evaluatePoint, type Point } from "./point";
import { type LogDensity, requireFunctions, type Sampler } from "./sampler";
import type { Scales } from "./tuning";

const schema = z.strictObject({
  ...tuningOptions,
  targetAcceptance: tuningOptions.targetAcceptance.default(0.3),
});

/**
 * Random-walk Metropolis (Metropolis et al., 1953). It proposes θ + ε σ ξ with ξ ~ N(0, I), where σ is each
 * coordinate's learned standard deviation. A step costs one density and no gradient. It suits a few dimensions.
 */
export function metropolisSampler<Position>(
  logDensity: LogDensity<Position>,
  options?: TuningOptions,
): Sampler<Position> {
  requireFunctions("metropolisSampler", { logDensity });
  const move = T.jit((template: Position, current: Point, scales: Scales, key: Key) => {
    const [proposalKey, acceptKey] = T.splitKey(key);
    const vector = proposeRandomWalk(current.vector, scales, proposalKey);
    const proposal = evaluatePoint(logDensity, template, vector);
    const logRatio = T.sub(proposal.logDensity, current.logDensity);
    return acceptOrReject(current, proposal, logRatio, acceptKey);
  });
  return createTunedSampler<Position, Point>({
    type: "metropolis",
    options: parseOptions("metropolisSampler", schema, options),
    evaluate: (template, vector) => evaluatePoint(logDensity, template, vector),
    move: (template, current, scales, key) =>
      rejectOnFailure(current, () => move(template, current, scales, key)),
  });
}
