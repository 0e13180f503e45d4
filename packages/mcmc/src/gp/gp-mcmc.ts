import type { KernelDetails } from "@fsvi/gp";
import {
  expansionFormat,
  kernelExpansion,
  linkFor,
  posed,
  processOptions,
  requireAtMost,
} from "@fsvi/gp/internal";
import { defineMethod } from "@fsvi/model";
import { additiveNoise } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { fitProcess, sampledBlock, scattered } from "./fit";
import { collapsed } from "./hyper-moves";
import { type Hyper, hyperModel, hyperpriorOptions } from "./hyperpriors";
import { latentModel, sharedGram } from "./model";
import { sweepOptions, sweepSampler } from "./sweep";

const schema = z.strictObject({
  ...processOptions,
  ...hyperpriorOptions,
  ...sweepOptions,
  ...planOptions({ chains: 2, warmup: 200, draws: 50, thin: 4 }),
});

export const requireFewRows = (method: string, rows: number): void =>
  requireAtMost(3000, rows, `The rows of ${method}`, "Use sparse-gp-mcmc.");

/**
 * A fully Bayesian Gaussian process (Filippone, Zhong and Girolami, 2013). Each sweep moves the function's whitened
 * values ν and then the logarithms θ of the hyperparameters, under
 *
 * ```math
 * \log p(\nu, \theta \mid y) = \log p\big(y \mid L(\theta)\, \nu\big) - \tfrac12 \|\nu\|^2 + \log p(\theta) + \text{const}, \qquad L L^\top = K.
 * ```
 *
 * For Gaussian noise the values are integrated out, and θ alone moves. A sweep costs some ten factorisations of n × n,
 * and a prediction one for each draw, so it suits several hundred rows.
 */
export const gpMcmc = defineMethod<typeof schema, KernelDetails>({
  name: "gp-mcmc",
  summary: "A Gaussian process whose values and hyperparameters are sampled",
  tasks: ["regression", "classification"],
  schema,
  format: expansionFormat,
  fit(problem, options, context) {
    const own = posed(problem, options);
    const { x, y, kernel, likelihood } = own;
    requireFewRows("gp-mcmc", x.shape[0]);
    const hyper = hyperModel(own, options.scheme === "fixed" ? {} : kernel.own.params(), options);
    const noiseOf = (at: Hyper) => additiveNoise(likelihood, hyper.noiseAt(at)) as Tensor;
    const isGaussian = noiseOf(hyper.start) !== undefined;
    const model = latentModel(own, hyper, (at) =>
      isGaussian
        ? T.addDiagonal(sharedGram(own)(at), T.expandDims(noiseOf(at), 1))
        : sharedGram(own)(at),
    );
    const exact = isGaussian ? collapsed(model, y) : undefined;
    const startAt = (key: T.Key) => {
      const at = options.scheme === "fixed" ? hyper.start : scattered(hyper, key);
      return { hyper: at, whitened: exact?.whitenedAt(at, null) ?? T.zeros(model.shape) };
    };

    return fitProcess(
      { ...hyper, likelihood, rows: x.shape[0] },
      sweepSampler(model, options, exact),
      startAt,
      options,
      context,
      ({ hyper: draws, whitened }) => {
        const noises = isGaussian
          ? T.unstack(T.broadcastTo(noiseOf(draws), [whitened.shape[0], own.latents]), 1)
          : undefined;
        const blocks = noises?.map((noise, i) =>
          sampledBlock(kernel, draws.kernel, x, T.slice(whitened, i, i + 1, 2), noise),
        );
        return kernelExpansion(
          x,
          blocks ?? [sampledBlock(kernel, draws.kernel, x, whitened)],
          linkFor(likelihood),
        );
      },
    );
  },
});
