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
import { component } from "../options/component";
import { parseOptions } from "../options/parse";
import { independentFactor } from "./fisher";
import { initialLogNoise, NOISE_FLOOR } from "./gaussian";
import type { RegressionLikelihood } from "./likelihood";
import { betaFraction, onHost } from "./tails";

const schema = z.strictObject({ degreesOfFreedom: z.number().gt(2).max(1e4).default(4) });

/**
 * y = f + σ t, with t from Student's distribution and σ learned for each output. Its heavy tails
 * resist outliers.
 *
 * @param options - `degreesOfFreedom` is ν: 4 by default, and above 2 so that the variance exists.
 */
export function studentT(options?: { degreesOfFreedom?: number }): RegressionLikelihood {
  const parsed = parseOptions("student-t", schema, options);
  const nu = parsed.degreesOfFreedom;
  return {
    ...component("likelihood", "student-t", parsed),
    task: "regression",
    latents: (outputs) => outputs,
    init: (y) => ({ logNoise: initialLogNoise(y) }),
    latentTargets: (y) => ({ mean: y }),
    fisherFactor: ({ logNoise }, f) =>
      independentFactor(div((nu + 1) / (nu + 3), add(exp(logNoise), NOISE_FLOOR)), f),
    law({ logNoise }, f) {
      const squaredScale = add(exp(logNoise), NOISE_FLOOR);
      const constant = sub(sub(lgamma((nu + 1) / 2), lgamma(nu / 2)), Math.log(nu * Math.PI) / 2);
      const standard = (y: Tensor) => div(sub(y, f), sqrt(squaredScale));
      const logDensity = (t: Tensor) =>
        add(mul(log1p(div(square(t), nu)), -(nu + 1) / 2), cast(constant, f.dtype));
      return {
        mean: f,
        variance: mul(squaredScale, nu / (nu - 2)),
        logProb: (y) => sub(logDensity(standard(y)), mul(log(squaredScale), 0.5)),
        cdf: (y) =>
          onHost(standard(y), exp(logDensity(standard(y))), (t, density) =>
            studentCdf(t, density, nu),
          ),
      };
    },
  };
}

/** The incomplete beta function's prefactor is t times the density. Each fraction serves where it is short. */
function studentCdf(t: number, density: number, nu: number): number {
  const x = nu / (nu + t * t);
  if (x > (nu + 2) / (nu + 5))
    return 0.5 + t * density * betaFraction(0.5, nu / 2, (t * t) / (nu + t * t));
  const tail = (Math.abs(t) * density * betaFraction(nu / 2, 0.5, x)) / nu;
  return t < 0 ? tail : 1 - tail;
}
