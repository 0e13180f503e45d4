import {
  add,
  cast,
  div,
  exp,
  lgamma,
  log,
  log1p,
  mul,
  sqrt,
  square,
  sub,
  type Tensor,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { describeComponent } from "../components/component";
import { parseOptions } from "../options/parse";
import { factorDiagonal } from "./fisher";
import { initialLogNoise, NOISE_FLOOR } from "./gaussian";
import type { RegressionLikelihood } from "./likelihood";
import { betaFraction, mapOnHost } from "./tails";

const schema = z.strictObject({ degreesOfFreedom: z.number().gt(2).max(1e4).default(4) });

/**
 * y = f + σ t, with t from Student's distribution and σ learned for each output. Its heavy tails
 * resist outliers.
 */
export function studentT(options?: {
  /** ν, above 2 so that the variance exists. Defaults to 4. */
  degreesOfFreedom?: number;
}): RegressionLikelihood {
  const parsed = parseOptions("student-t", schema, options);
  const nu = parsed.degreesOfFreedom;
  return {
    ...describeComponent("likelihood", "student-t", parsed),
    task: "regression",
    isShiftInvariant: true,
    latents: (outputs) => outputs,
    init: (y) => ({ logNoise: initialLogNoise(y) }),
    latentTargets: (y) => ({ mean: y }),
    fisherFactor: ({ logNoise }, f) =>
      factorDiagonal(div((nu + 1) / (nu + 3), add(exp(logNoise), NOISE_FLOOR)), f),
    law({ logNoise }, f) {
      const squaredScale = add(exp(logNoise), NOISE_FLOOR);
      const logNormalizer = sub(
        sub(lgamma((nu + 1) / 2), lgamma(nu / 2)),
        Math.log(nu * Math.PI) / 2,
      );
      const toTStatistic = (y: Tensor) => div(sub(y, f), sqrt(squaredScale));
      const logDensity = (t: Tensor) =>
        add(mul(log1p(div(square(t), nu)), -(nu + 1) / 2), cast(logNormalizer, f.dtype));
      return {
        mean: f,
        variance: mul(squaredScale, nu / (nu - 2)),
        logProb: (y) => sub(logDensity(toTStatistic(y)), mul(log(squaredScale), 0.5)),
        cdf(y) {
          const t = toTStatistic(y);
          return mapOnHost(t, exp(logDensity(t)), (value, density) =>
            studentCdf(value, density, nu),
          );
        },
      };
    },
  };
}

/** The incomplete beta function's prefactor is t times the density. Of its two continued fractions, the one that converges faster is used. */
function studentCdf(t: number, density: number, nu: number): number {
  const x = nu / (nu + t * t);
  if (x > (nu + 2) / (nu + 5))
    return 0.5 + t * density * betaFraction(0.5, nu / 2, (t * t) / (nu + t * t));
  const tail = (Math.abs(t) * density * betaFraction(nu / 2, 0.5, x)) / nu;
  return t < 0 ? tail : 1 - tail;
}
