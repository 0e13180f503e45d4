import type { KernelDetails } from "@fsvi/gp";
import {
  chooseLink,
  expansionFormat,
  fitSparse,
  kernelExpansion,
  prepareGpProblem,
  requireAtMost,
  sparseOptions,
} from "@fsvi/gp/internal";
import { defineMethod } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { pickParams } from "../likelihood-params";
import { hmcSampler } from "../samplers/hmc";
import { buildExpansionBlock, fitGpChains } from "./fit";
import { createHyperModel, hasFreeHyperparameters, hyperpriorOptions } from "./hyperpriors";
import { type LatentDraw, unwhiten } from "./latent-model";
import { sparseGibbsSampler } from "./sparse-gibbs";
import { createSparseTarget } from "./sparse-target";

const schema = z.strictObject({
  ...sparseOptions,
  inducingPoints: z
    .int()
    .positive()
    .max(2000)
    .default(50)
    .describe("M, the number of inducing points. At most the number of rows is used."),
  optimize: z.boolean().default(true).describe("Whether the kernel's hyperparameters are sampled."),
  steps: z
    .int()
    .positive()
    .default(1000)
    .describe(
      "The steps of the variational fit that places the inducing points and starts the chains.",
    ),
  ...hyperpriorOptions,
  scheme: z
    .enum(["joint", "gibbs"])
    .default("joint")
    .describe(
      "joint moves the inducing values and the hyperparameters in one trajectory. gibbs moves the values alone, which is far cheaper, and then the hyperparameters by a random walk, which suits only a few of them.",
    ),
  leapfrogSteps: z
    .int()
    .positive()
    .default(16)
    .describe("The leapfrog steps in each trajectory. Each costs one gradient."),
  ...planOptions({ chains: 2, warmup: 200, draws: 50, thin: 3 }),
});

/**
 * Hamiltonian Monte Carlo on the inducing values and the hyperparameters of `svgp` together (Hensman, Matthews, Filippone
 * and Ghahramani, 2015). The optimal free-form variational distribution is known up to a constant:
 *
 * ```math
 * \log q(v, \theta) = \sum_i \mathbb{E}_{p(f_i \mid v, \theta)} \log p(y_i \mid f_i) - \tfrac12 \|v\|^2 + \log p(\theta) + \text{const}.
 * ```
 *
 * A Gaussian variational fit places the inducing points, which are then fixed. A gradient costs N M², on all the rows.
 * With `scheme: "gibbs"` v and θ move in turn, and a gradient costs N M.
 */
export const sparseGpMcmc = defineMethod<typeof schema, KernelDetails>({
  name: "sparse-gp-mcmc",
  summary: "A sparse Gaussian process whose inducing values and hyperparameters are sampled",
  tasks: ["regression", "classification"],
  schema,
  format: expansionFormat,
  async fit(problem, options, { key, monitor }) {
    const { jitter, leapfrogSteps } = options;
    const gp = prepareGpProblem(problem, options);
    const { kernel, likelihood } = gp;
    const rows = gp.x.shape[0];
    const [fitKey, runKey] = T.splitKey(key);
    requireAtMost(
      2e7,
      rows * options.inducingPoints,
      "The rows times the inducing points of sparse-gp-mcmc",
      "Use svgp.",
    );
    const hyperModel = createHyperModel(
      gp,
      options.optimize ? kernel.userKernel.params() : {},
      options,
    );

    const variational = await fitSparse(gp, options, { key: fitKey, monitor });
    const { points, mean, root } = variational.q;
    const fittedHyper = {
      kernel: pickParams(
        variational.kernel.userKernel.params(),
        Object.keys(hyperModel.start.kernel),
      ),
      noise: pickParams(variational.likelihoodParams, Object.keys(hyperModel.start.noise)),
    };

    const target = createSparseTarget(gp, hyperModel, points, jitter);
    const movesHyper = hasFreeHyperparameters(hyperModel);
    const sampler =
      options.scheme === "gibbs"
        ? sparseGibbsSampler(target, { leapfrogSteps, movesHyper })
        : hmcSampler(target.logDensity, { stepSize: 0.01, leapfrogSteps });
    function drawStart(chainKey: Key): LatentDraw {
      const offset = unwhiten(T.tril(root), T.randomNormal(chainKey, mean.shape));
      return { hyper: fittedHyper, whitened: T.add(mean, offset) };
    }
    function buildRepresentation({ hyper, whitened }: LatentDraw) {
      const block = buildExpansionBlock({ kernel, params: hyper.kernel, points, whitened, jitter });
      return kernelExpansion(points, [block], chooseLink(likelihood));
    }

    const chains = { hyperModel, likelihood, rows, sampler, drawStart, buildRepresentation };
    return fitGpChains(chains, options, { key: runKey, monitor });
  },
});
