// Priors on the ratio of each hyperparameter to its starting value, which follows the data unless it was given.
import type { LikelihoodParams } from "@fsvi/model";
import { positive, sumOf } from "@fsvi/model/internal";
import type { Posed } from "@fsvi/gp/internal";
import type { KernelParams } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { freeNames, noiseLogPrior } from "../networks/target";

const prior = z.discriminatedUnion("type", [
  z.strictObject({ type: z.enum(["gamma", "inverse-gamma"]), shape: positive, rate: positive }),
  z.strictObject({ type: z.literal("log-normal"), deviation: positive }),
]);

export type Hyperprior = z.output<typeof prior>;

export const hyperpriorOptions = {
  variancePrior: prior
    .default({ type: "inverse-gamma", shape: 1, rate: 1 })
    .describe(
      "On a kernel's variance over its starting value: gamma or inverse-gamma (`shape`, `rate`), or log-normal (`deviation`).",
    ),
  lengthscalePrior: prior
    .default({ type: "gamma", shape: 1, rate: 1 })
    .describe("Likewise, on each of its other hyperparameters."),
};

/** The density of the ratio's logarithm, so with its Jacobian. */
export function logHyperprior(own: Hyperprior, logRatio: Tensor): Tensor {
  if (own.type === "log-normal") return T.mul(T.square(T.div(logRatio, own.deviation)), -0.5);
  const signed = own.type === "gamma" ? logRatio : T.neg(logRatio);
  return T.sub(T.mul(signed, own.shape), T.mul(T.exp(signed), own.rate));
}

/** Logarithms: of the kernel's free hyperparameters, and those of the likelihood that are not fixed. */
export interface Hyper {
  readonly kernel: KernelParams;
  readonly noise: LikelihoodParams;
}

export interface HyperModel {
  readonly start: Hyper;
  logPrior(hyper: Hyper): Tensor;
  /** With the fixed ones. */
  noiseAt(hyper: Hyper): LikelihoodParams;
}

export function hyperModel(
  own: Pick<Posed, "likelihood" | "noise" | "y" | "latents">,
  kernel: KernelParams,
  options: z.output<z.ZodObject<typeof hyperpriorOptions>>,
): HyperModel {
  const noise = Object.fromEntries(
    freeNames(own.likelihood, own.noise, own.y, own.latents).map((name) => [name, own.noise[name]]),
  );
  const ofKernel = (params: KernelParams) =>
    Object.keys(kernel).map((name) =>
      logHyperprior(
        name.endsWith("variance") ? options.variancePrior : options.lengthscalePrior,
        T.sub(params[name], kernel[name]),
      ),
    );
  return {
    start: { kernel, noise },
    logPrior: (hyper) =>
      sumOf([T.scalar(0), ofKernel(hyper.kernel), noiseLogPrior(hyper.noise, noise)]),
    noiseAt: (hyper) => ({ ...own.noise, ...hyper.noise }),
  };
}
