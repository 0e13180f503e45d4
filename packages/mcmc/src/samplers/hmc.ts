import { count, parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import {
  acceptOrReject,
  DIVERGENCE,
  tunedSampler,
  type TuningOptions,
  tuningOptions,
} from "./exact";
import { energyOf, kicked, leapfrog, type Phase, type Scales } from "./hamiltonian";
import { orImpossible, type Point, slopeAt, unlessUndefined } from "./point";
import type { LogDensity, Sampler } from "./sampler";

/** Options of {@link hmcSampler}. */
export interface HmcOptions extends TuningOptions {
  /** In each trajectory. Defaults to 32. */
  leapfrogSteps?: number;
}

const schema = z.strictObject({ ...tuningOptions, leapfrogSteps: count.default(32) });

/** Each trajectory's step differs from the tuned one by up to this share, so that none keeps ending where it began. */
const JITTER = 0.3;

/**
 * Hamiltonian Monte Carlo (Duane et al., 1987; Neal, 2011). From a fresh momentum p ~ N(0, M) it takes leapfrog
 * steps θ ← θ + ε M⁻¹ p, and accepts the end with the probability min(1, exp(−ΔH)). A trajectory that leaves
 * the finite numbers is rejected and counted as a divergence. It is one call into the device.
 */
export function hmcSampler<Position>(
  logDensity: LogDensity<Position>,
  options?: HmcOptions,
): Sampler<Position> {
  const parsed = parseOptions("hmcSampler", schema, options);
  const move = T.jit(
    (like: Position, from: Required<Point>, { stepSize, inverseMass }: Scales, key: Key) => {
      const [kickKey, jitterKey, testKey] = T.splitKey(key, 3);
      const scales = {
        inverseMass,
        stepSize: T.mul(
          stepSize,
          T.add(T.mul(T.randomUniform(jitterKey, []), 2 * JITTER), 1 - JITTER),
        ),
      };
      const start = kicked(from, inverseMass, kickKey);
      const end = T.loop(
        parsed.leapfrogSteps,
        (phase: Phase) => leapfrog(phase, scales, (v) => slopeAt(logDensity, like, v)),
        start,
      );
      const logRatio = orImpossible(
        T.sub(energyOf(start, inverseMass), energyOf(end, inverseMass)),
      );
      const { point, report } = acceptOrReject(from, end.point, logRatio, testKey);
      return { point, report: { ...report, divergent: T.less(logRatio, -DIVERGENCE) } };
    },
  );
  return tunedSampler<Position, Required<Point>>(
    "hmc",
    parsed,
    (like, vector) => slopeAt(logDensity, like, vector),
    (like, point, scales, key) =>
      unlessUndefined(
        () => move(like, point, scales, key),
        () => ({ point, report: { acceptance: T.scalar(0), divergent: T.scalar(1) } }),
      ),
  );
}
