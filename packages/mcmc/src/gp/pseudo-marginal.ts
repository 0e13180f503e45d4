import type { KernelDetails } from "@fsvi/gp";
import {
  bindFactors,
  chooseLink,
  expansionFormat,
  gpOptions,
  kernelExpansion,
  prepareGpProblem,
  requireFactors,
} from "@fsvi/gp/internal";
import { defineMethod, OptionError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { buildExpansionBlock, drawDispersedStart, fitGpChains, requireFewRows } from "./fit";
import { createHyperModel, hasFreeHyperparameters, hyperpriorOptions } from "./hyperpriors";
import { estimateEvidence, fitProposalSites } from "./importance";
import { computeSharedGram, type LatentDraw } from "./latent-model";
import { pseudoMarginalSampler } from "./pseudo-marginal-sampler";

const schema = z.strictObject({
  ...gpOptions,
  ...hyperpriorOptions,
  approximation: z
    .enum(["laplace", "ep"])
    .default("laplace")
    .describe(
      "The Gaussian that importance samples are drawn from: the Laplace approximation, or that of expectation propagation.",
    ),
  newtonSteps: z
    .int()
    .positive()
    .default(5)
    .describe(
      "The Newton steps towards that approximation. Fewer cause no bias, only noisier estimates.",
    ),
  importanceSamples: z
    .int()
    .positive()
    .max(10_000)
    .default(16)
    .describe(
      "The importance samples in each estimate of the evidence. With 1, the latent values and hyperparameters are simply proposed together.",
    ),
  ...planOptions({ chains: 2, warmup: 400, draws: 50, thin: 20 }),
});

/**
 * Samples a Gaussian process's hyperparameters with its latent values integrated out by importance sampling (Filippone
 * and Girolami, 2014). With draws from a Gaussian approximation q, a Metropolis chain that uses
 *
 * ```math
 * \tilde p(y \mid \theta) = \frac1S \sum_j \frac{p(y \mid f_j)\, \mathcal{N}(f_j; 0, K)}{q(f_j)}
 * ```
 *
 * in place of the evidence has the exact posterior. It mixes better than {@link gpMcmc} for a few hyperparameters, and
 * sticks when the estimates are noisy. A step costs about `newtonSteps` factorisations of n × n for each function.
 */
export const pseudoMarginal = defineMethod<typeof schema, KernelDetails>({
  name: "pseudo-marginal",
  summary: "A Gaussian process whose hyperparameters are sampled from an unbiased evidence",
  tasks: ["regression", "classification"],
  schema,
  format: expansionFormat,
  fit(problem, options, context) {
    const gp = prepareGpProblem(problem, options);
    const { x, y, kernel, likelihood } = gp;
    const rows = x.shape[0];
    requireFewRows("pseudo-marginal", rows);
    const logFactors = requireFactors("pseudo-marginal", gp, "gp-mcmc");
    const hyperModel = createHyperModel(gp, kernel.userKernel.params(), options);
    if (!hasFreeHyperparameters(hyperModel))
      throw new OptionError(
        "pseudo-marginal needs a hyperparameter that is not fixed. Use gp-mcmc.",
      );

    const latentShape = [rows, gp.latents];
    const sampler = pseudoMarginalSampler(hyperModel.logPrior, (hyper, key, isUnbiased) => {
      const gram = T.squeeze(computeSharedGram(gp, hyper), 0);
      const terms = bindFactors(logFactors, hyperModel.likelihoodParams(hyper), y);
      const sites = fitProposalSites(gram, terms, latentShape, options);
      return estimateEvidence(gram, terms, sites, options.importanceSamples, key, isUnbiased);
    });
    const drawStart = (key: Key): LatentDraw => ({
      hyper: drawDispersedStart(hyperModel, key),
      whitened: T.zeros(latentShape),
    });
    function buildRepresentation({ hyper, whitened }: LatentDraw) {
      const block = buildExpansionBlock({ kernel, params: hyper.kernel, points: x, whitened });
      return kernelExpansion(x, [block], chooseLink(likelihood));
    }

    const chains = { hyperModel, likelihood, rows, sampler, drawStart, buildRepresentation };
    return fitGpChains(chains, options, context);
  },
});
