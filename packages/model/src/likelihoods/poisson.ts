import {
  add,
  div,
  equal,
  exp,
  floor,
  less,
  lgamma,
  log,
  maximum,
  mean,
  minimum,
  mul,
  sub,
  sum,
  type Tensor,
  where,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { describeComponent } from "../components/component";
import { parseOptions } from "../options/parse";
import { factorDiagonal } from "./fisher";
import type { RegressionLikelihood } from "./likelihood";
import { mapOnHost, poissonTailRatio } from "./tails";

const logCounts = (y: Tensor) => log(add(y, 0.5));

/** Rates stop at e³⁰, near 10¹³, so that a function far from the data cannot overflow. */
const MAX_LOG_RATE = 30;

/** y ~ Poisson(exp(f + c)) for counts. The learned offset c starts at the mean log count. */
export function poisson(options?: Record<string, never>): RegressionLikelihood {
  return {
    ...describeComponent(
      "likelihood",
      "poisson",
      parseOptions("poisson", z.strictObject({}), options),
    ),
    task: "regression",
    counts: true,
    latentUnits: "none",
    latents: (outputs) => outputs,
    init: (y) => ({ offset: mean(logCounts(y), 0) }),
    latentTargets: (y) => ({
      mean: sub(logCounts(y), mean(logCounts(y), 0)),
      variance: div(1, add(y, 0.5)),
    }),
    fisherFactor: ({ offset }, f) => factorDiagonal(exp(minimum(add(f, offset), MAX_LOG_RATE)), f),
    expectedLogLikelihood({ offset }, center, variance, y) {
      const logRate = add(center, offset);
      const expectedRate = exp(minimum(add(logRate, mul(variance, 0.5)), MAX_LOG_RATE));
      return sum(sub(sub(mul(y, logRate), expectedRate), lgamma(add(y, 1))), -1);
    },
    law({ offset }, f) {
      const logRate = minimum(add(f, offset), MAX_LOG_RATE);
      const rate = exp(logRate);
      const logMass = (k: Tensor) => sub(sub(mul(k, logRate), rate), lgamma(add(k, 1)));
      const floorToCount = (y: Tensor) => maximum(floor(y), 0);
      return {
        mean: rate,
        variance: rate,
        logProb: (y) => where(equal(y, floorToCount(y)), logMass(y), -Infinity),
        cdf(y) {
          const k = floorToCount(y);
          const tail = mul(exp(logMass(k)), mapOnHost(k, rate, poissonTailRatio));
          return where(less(y, 0), 0, where(less(k, rate), tail, sub(1, tail)));
        },
      };
    },
  };
}
