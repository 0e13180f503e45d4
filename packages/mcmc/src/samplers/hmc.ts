import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import { drawMomentum, hamiltonian, isDivergent, leapfrog, type PhasePoint } from "./hamiltonian";
import {
  acceptOrReject,
  createTunedSampler,
  sanitizeLogRatio,
  type TuningOptions,
  tuningOptions,
} from "./metropolis-hastings";
import { catchNumericalError, evaluateWithGradient, type GradientPoint } from "./point";
import { type LogDensity, requireFunctions, type Sampler } from "./sampler";
import type { Scales } from "./tuning";

/** Options of {@link hmcSampler}. */
export interface HmcOptions extends TuningOptions {
  /** The leapfrog steps in each trajectory. Defaults to 32. */
  leapfrogSteps?: number;
}

const schema = z.strictObject({ ...tuningOptions, leapfrogSteps: z.int().positive().default(32) });

/** Each trajectory's step size differs from the tuned one by up to this share, so that none keeps ending where it began. */
const JITTER = 0.3;

/**
 * Hamiltonian Monte Carlo (Duane et al., 1987; Neal, 2011). From a fresh momentum p ~ N(0, M) it takes leapfrog
 * steps θ ← θ + ε M⁻¹ p, and accepts the end with the probability min(1, exp(−ΔH)). A trajectory that becomes
 * non-finite is rejected and counted as a divergence. A step costs `leapfrogSteps` gradients, in one call into the device.
 */
export function hmcSampler<Position>(
  logDensity: LogDensity<Position>,
  options?: HmcOptions,
): Sampler<Position> {
  requireFunctions("hmcSampler", { logDensity });
  const parsed = parseOptions("hmcSampler", schema, options);
  const move = T.jit(
    (template: Position, current: GradientPoint, { stepSize, inverseMass }: Scales, key: Key) => {
      const [momentumKey, jitterKey, acceptKey] = T.splitKey(key, 3);
      const jitter = T.add(T.mul(T.randomUniform(jitterKey, []), 2 * JITTER), 1 - JITTER);
      const scales = { inverseMass, stepSize: T.mul(stepSize, jitter) };
      const integrate = (phase: PhasePoint) =>
        leapfrog(phase, scales, (vector) => evaluateWithGradient(logDensity, template, vector));

      const start = drawMomentum(current, inverseMass, momentumKey);
      const end = T.loop(parsed.leapfrogSteps, integrate, start);
      const energyDrop = T.sub(hamiltonian(start, inverseMass), hamiltonian(end, inverseMass));
      const logRatio = sanitizeLogRatio(energyDrop);
      const { point, report } = acceptOrReject(current, end.point, logRatio, acceptKey);
      return { point, report: { ...report, divergent: isDivergent(logRatio) } };
    },
  );
  return createTunedSampler<Position, GradientPoint>({
    type: "hmc",
    options: parsed,
    evaluate: (template, vector) => evaluateWithGradient(logDensity, template, vector),
    move: (template, current, scales, key) =>
      catchNumericalError(
        () => move(template, current, scales, key),
        () => ({ point: current, report: { acceptance: T.scalar(0), divergent: T.scalar(1) } }),
      ),
  });
}
