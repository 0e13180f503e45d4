// Priors on the ratio of each hyperparameter to its starting value, which is set from the data unless it was given.
import type { GpProblem } from "@fsvi/gp/internal";
import type { LikelihoodParams } from "@fsvi/model";
import type { KernelParams } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { findFreeParams, likelihoodLogPrior, pickParams } from "../likelihood-params";

const hyperpriorSchema = z.discriminatedUnion("type", [
  z.strictObject({
    type: z
      .enum(["gamma", "inverse-gamma"])
      .describe("Whether the ratio or its inverse has a gamma distribution."),
    shape: z.number().positive().describe("The shape of that gamma distribution."),
    rate: z.number().positive().describe("The rate of that gamma distribution."),
  }),
  z.strictObject({
    type: z.literal("log-normal").describe("The ratio's logarithm is normal, with mean 0."),
    deviation: z.number().positive().describe("The standard deviation of the ratio's logarithm."),
  }),
]);

type Hyperprior = z.output<typeof hyperpriorSchema>;

export const hyperpriorOptions = {
  variancePrior: hyperpriorSchema
    .default({ type: "inverse-gamma", shape: 1, rate: 1 })
    .describe(
      "The prior on the ratio of a kernel's variance to its starting value: gamma or inverse-gamma (`shape`, `rate`), or log-normal (`deviation`).",
    ),
  lengthscalePrior: hyperpriorSchema
    .default({ type: "gamma", shape: 1, rate: 1 })
    .describe(
      "The prior on the ratio of each other kernel hyperparameter to its starting value, in the same form as variancePrior.",
    ),
};

/** The log density of the ratio's logarithm, so including the Jacobian, up to a constant. */
export function logHyperprior(prior: Hyperprior, logRatio: Tensor): Tensor {
  if (prior.type === "log-normal") return T.mul(T.square(T.div(logRatio, prior.deviation)), -0.5);
  const logGammaVariate = prior.type === "gamma" ? logRatio : T.neg(logRatio);
  return T.sub(T.mul(logGammaVariate, prior.shape), T.mul(T.exp(logGammaVariate), prior.rate));
}

/** The hyperparameters that are sampled, as logarithms. Checkpoints store these fields by name. */
export interface Hyperparameters {
  readonly kernel: KernelParams;
  /** Those of the likelihood. */
  readonly noise: LikelihoodParams;
}

/** The sampled hyperparameters' starting values and prior. */
export interface HyperModel {
  readonly start: Hyperparameters;
  logPrior(hyper: Hyperparameters): Tensor;
  /** All the parameters of the likelihood, both sampled and fixed. */
  likelihoodParams(hyper: Hyperparameters): LikelihoodParams;
}

/** @param kernelStart - The starting values of the kernel's hyperparameters, or none to keep the kernel fixed. */
export function createHyperModel(
  {
    likelihood,
    likelihoodParams,
    y,
    latents,
  }: Pick<GpProblem, "likelihood" | "likelihoodParams" | "y" | "latents">,
  kernelStart: KernelParams,
  options: z.output<z.ZodObject<typeof hyperpriorOptions>>,
): HyperModel {
  const noiseStart = pickParams(
    likelihoodParams,
    findFreeParams(likelihood, likelihoodParams, y, latents),
  );
  const kernelLogPrior = (params: KernelParams) =>
    Object.keys(kernelStart).map((name) => {
      const prior = name.endsWith("variance") ? options.variancePrior : options.lengthscalePrior;
      return logHyperprior(prior, T.sub(params[name], kernelStart[name]));
    });
  return {
    start: { kernel: kernelStart, noise: noiseStart },
    // The zero gives a sum even when nothing is sampled.
    logPrior: (hyper) =>
      T.treeSum([
        T.scalar(0),
        kernelLogPrior(hyper.kernel),
        likelihoodLogPrior(hyper.noise, noiseStart),
      ]),
    likelihoodParams: (hyper) => ({ ...likelihoodParams, ...hyper.noise }),
  };
}

/** Whether there is any hyperparameter to sample. */
export const hasFreeHyperparameters = ({ start }: HyperModel): boolean =>
  T.treeLeaves(start).length > 0;
