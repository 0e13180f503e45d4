import type { KernelDetails } from "@fsvi/gp";
import {
  chooseLink,
  expansionFormat,
  gpOptions,
  kernelExpansion,
  prepareGpProblem,
} from "@fsvi/gp/internal";
import { defineMethod } from "@fsvi/model";
import { getNoiseVariance } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { buildExpansionBlock, drawDispersedStart, fitGpChains, requireFewRows } from "./fit";
import { createHyperModel, type Hyperparameters, hyperpriorOptions } from "./hyperpriors";
import { computeSharedGram, createLatentModel, type LatentDraw } from "./latent-model";
import { collapsed } from "./parameterizations";
import { sweepOptions, sweepSampler } from "./sweep";

const schema = z.strictObject({
  ...gpOptions,
  ...hyperpriorOptions,
  ...sweepOptions,
  ...planOptions({ chains: 2, warmup: 200, draws: 50, thin: 4 }),
});

/**
 * A fully Bayesian Gaussian process (Filippone, Zhong and Girolami, 2013). Each Gibbs sweep moves the whitened latent
 * values ν and then the logarithms θ of the hyperparameters, under
 *
 * ```math
 * \log p(\nu, \theta \mid y) = \log p\big(y \mid L(\theta)\, \nu\big) - \tfrac12 \|\nu\|^2 + \log p(\theta) + \text{const}, \qquad L L^\top = K.
 * ```
 *
 * For Gaussian noise the latent values are integrated out, and θ alone moves. A sweep costs some ten factorisations of
 * n × n, and a prediction one for each draw, so it suits several hundred rows.
 */
export const gpMcmc = defineMethod<typeof schema, KernelDetails>({
  name: "gp-mcmc",
  summary: "A Gaussian process whose latent values and hyperparameters are sampled",
  tasks: ["regression", "classification"],
  schema,
  format: expansionFormat,
  fit(problem, options, context) {
    const gp = prepareGpProblem(problem, options);
    const { x, y, kernel, likelihood } = gp;
    const rows = x.shape[0];
    requireFewRows("gp-mcmc", rows);
    const isHyperFixed = options.scheme === "fixed";
    const hyperModel = createHyperModel(
      gp,
      isHyperFixed ? {} : kernel.userKernel.params(),
      options,
    );
    const isGaussian = getNoiseVariance(likelihood, gp.likelihoodParams) !== undefined;
    const computeNoiseVariances = (hyper: Hyperparameters) =>
      getNoiseVariance(likelihood, hyperModel.likelihoodParams(hyper)) as Tensor;

    const model = createLatentModel(gp, hyperModel, (hyper) => {
      const gram = computeSharedGram(gp, hyper);
      if (!isGaussian) return gram;
      return T.addDiagonal(gram, T.expandDims(computeNoiseVariances(hyper), 1));
    });
    const marginal = isGaussian ? collapsed(model, y) : undefined;
    const sampler = sweepSampler(model, options, marginal);

    function drawStart(key: Key): LatentDraw {
      const hyper = isHyperFixed ? hyperModel.start : drawDispersedStart(hyperModel, key);
      return { hyper, whitened: marginal?.recoverWhitened(hyper, null) ?? T.zeros(model.shape) };
    }
    function buildBlocks({ hyper, whitened }: LatentDraw) {
      const shared = { kernel, params: hyper.kernel, points: x };
      if (!isGaussian) return [buildExpansionBlock({ ...shared, whitened })];
      // Each output has its own noise in its Gram matrix, and so a block of its own.
      const variances = T.broadcastTo(computeNoiseVariances(hyper), [
        whitened.shape[0],
        gp.latents,
      ]);
      return T.unstack(variances, 1).map((noiseVariances, output) =>
        buildExpansionBlock({
          ...shared,
          whitened: T.slice(whitened, output, output + 1, 2),
          noiseVariances,
        }),
      );
    }
    const buildRepresentation = (draws: LatentDraw) =>
      kernelExpansion(x, buildBlocks(draws), chooseLink(likelihood));

    const chains = { hyperModel, likelihood, rows, sampler, drawStart, buildRepresentation };
    return fitGpChains(chains, options, context);
  },
});
