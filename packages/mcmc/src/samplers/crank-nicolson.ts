import { parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import { acceptOrReject, tunedSampler, type TuningOptions, tuningOptions } from "./exact";
import type { Scales } from "./hamiltonian";
import { type Point, pointAt } from "./point";
import type { LogDensity, Sampler } from "./sampler";

const schema = z.strictObject({
  stepSize: tuningOptions.stepSize,
  targetAcceptance: tuningOptions.targetAcceptance.default(0.3),
});

/**
 * Metropolis for a likelihood under a standard normal prior (Neal, 1998). It proposes √(1 − a²) θ + a ξ, which keeps
 * that prior, so only the likelihood decides. Here a = ε / √(1 + ε²).
 */
export function crankNicolsonSampler<Position>(
  logLikelihood: LogDensity<Position>,
  options?: Omit<TuningOptions, "adaptMass">,
): Sampler<Position> {
  const move = T.jit((like: Position, from: Point, { stepSize }: Scales, key: Key) => {
    const [moveKey, testKey] = T.splitKey(key);
    const size = T.minimum(stepSize, 1e6);
    const mixed = T.div(
      T.add(from.vector, T.mul(T.randomNormal(moveKey, from.vector.shape), size)),
      T.sqrt(T.add(T.square(size), 1)),
    );
    const to = pointAt(logLikelihood, like, mixed);
    return acceptOrReject(from, to, T.sub(to.logDensity, from.logDensity), testKey);
  });
  return tunedSampler<Position, Point>(
    "crank-nicolson",
    { ...parseOptions("crankNicolsonSampler", schema, options), adaptMass: false },
    (like, vector) => pointAt(logLikelihood, like, vector),
    (like, point, scales, key) => move(like, point, scales, key),
  );
}
