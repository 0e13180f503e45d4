import { parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import { acceptOrReject, tunedSampler, type TuningOptions, tuningOptions } from "./exact";
import type { Scales } from "./hamiltonian";
import { type Point, pointAt, unlessUndefined } from "./point";
import type { LogDensity, Sampler } from "./sampler";

const schema = z.strictObject({
  ...tuningOptions,
  targetAcceptance: tuningOptions.targetAcceptance.default(0.3),
});

/**
 * Random-walk Metropolis (Metropolis et al., 1953). It proposes θ + ε σ ξ with ξ ~ N(0, I), where σ is each
 * coordinate's learned deviation. A step costs one density and no gradient, and suits a few dimensions.
 */
export function metropolisSampler<Position>(
  logDensity: LogDensity<Position>,
  options?: TuningOptions,
): Sampler<Position> {
  const move = T.jit((like: Position, from: Point, { stepSize, inverseMass }: Scales, key: Key) => {
    const [moveKey, testKey] = T.splitKey(key);
    const jump = T.mul(
      T.mul(T.randomNormal(moveKey, from.vector.shape), T.sqrt(inverseMass)),
      stepSize,
    );
    const to = pointAt(logDensity, like, T.add(from.vector, jump));
    return acceptOrReject(from, to, T.sub(to.logDensity, from.logDensity), testKey);
  });
  return tunedSampler<Position, Point>(
    "metropolis",
    parseOptions("metropolisSampler", schema, options),
    (like, vector) => pointAt(logDensity, like, vector),
    (like, point, scales, key) =>
      unlessUndefined(
        () => move(like, point, scales, key),
        () => ({ point, report: { acceptance: T.scalar(0) } }),
      ),
  );
}
