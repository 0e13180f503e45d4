import { type KernelDetails, sparseMarginals } from "@fsvi/gp";
import {
  chooseLink,
  computeRidge,
  expansionFormat,
  fitSparse,
  type GpProblem,
  kernelExpansion,
  prepareGpProblem,
  requireAtMost,
  sparseOptions,
} from "@fsvi/gp/internal";
import { defineMethod, expectedLogLikelihood } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { pickParams } from "../likelihood-params";
import { hmcSampler } from "../samplers/hmc";
import type { LogDensity } from "../samplers/sampler";
import { buildExpansionBlock, fitGpChains } from "./fit";
import { createHyperModel, type HyperModel, hyperpriorOptions } from "./hyperpriors";
import { type LatentDraw, standardNormalLogDensity, unwhiten } from "./latent-model";

/** log q(v, θ) of {@link sparseGpMcmc}, for whitened values v at the inducing points. */
export function createSparseLogDensity(
  gp: GpProblem,
  hyperModel: HyperModel,
  points: Tensor,
  jitter: number,
): LogDensity<LatentDraw> {
  return ({ hyper, whitened }) => {
    const kernel = gp.kernel.withParams(hyper.kernel);
    const ridge = computeRidge(kernel, points, jitter);
    const marginals = sparseMarginals(kernel, { points, mean: whitened }, gp.x, ridge);
    const noise = hyperModel.likelihoodParams(hyper);
    const dataTerm = T.sum(expectedLogLikelihood(gp.likelihood, noise, marginals, gp.y));
    const logPrior = T.add(standardNormalLogDensity(whitened), hyperModel.logPrior(hyper));
    return T.add(dataTerm, logPrior);
  };
}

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

    const logDensity = createSparseLogDensity(gp, hyperModel, points, jitter);
    const sampler = hmcSampler(logDensity, { stepSize: 0.01, leapfrogSteps });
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
