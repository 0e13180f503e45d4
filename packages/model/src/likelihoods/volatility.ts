import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { describeComponent } from "../components/component";
import { parseOptions } from "../options/parse";
import { factorDiagonal } from "./fisher";
import { normalLaw } from "./gaussian";
import type { RegressionLikelihood } from "./likelihood";

/** The mean and variance of log |ε| for a standard normal ε. */
const LOG_MEAN = -0.6352;
const LOG_VARIANCE = Math.PI ** 2 / 8;

/** y ~ N(0, exp(2f)): the function is the log standard deviation about the targets' mean, as for returns. */
export function volatility(options?: Record<string, never>): RegressionLikelihood {
  return {
    ...describeComponent(
      "likelihood",
      "volatility",
      parseOptions("volatility", z.strictObject({}), options),
    ),
    task: "regression",
    latentUnits: "none",
    isShiftInvariant: true,
    latents: (outputs) => outputs,
    init: () => ({}),
    latentTargets: (y) => ({
      mean: T.sub(T.log(T.add(T.abs(y), 0.01)), LOG_MEAN),
      variance: T.full(y.shape, LOG_VARIANCE),
    }),
    law: (_, f) => normalLaw(T.zerosLike(f), T.exp(T.mul(f, 2))),
    fisherFactor: (_, f) => factorDiagonal(T.scalar(2, f.dtype), f),
  };
}
