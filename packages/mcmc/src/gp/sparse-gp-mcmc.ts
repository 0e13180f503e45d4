import { type KernelDetails, sparseMarginals } from "@fsvi/gp";
import {
  expansionFormat,
  fitSparse,
  kernelExpansion,
  linkFor,
  type Posed,
  posed,
  requireAtMost,
  ridgeOf,
  sparseOptions,
} from "@fsvi/gp/internal";
import { defineMethod, expectedLogLikelihood } from "@fsvi/model";
import { count } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { hmcSampler } from "../samplers/hmc";
import { fitProcess, sampledBlock } from "./fit";
import { type HyperModel, hyperModel, hyperpriorOptions } from "./hyperpriors";
import { asColumns, fromColumns, standardLogDensity } from "./model";
import type { Draw } from "./sweep";

export const sparseLogDensity =
  ({ kernel, x, y, likelihood }: Posed, model: HyperModel, points: Tensor, jitter: number) =>
  ({ hyper, whitened }: Draw): Tensor => {
    const own = kernel.withParams(hyper.kernel);
    const marginals = sparseMarginals(
      own,
      { points, mean: whitened },
      x,
      ridgeOf(own, points, jitter),
    );
    return T.add(
      T.sum(expectedLogLikelihood(likelihood, model.noiseAt(hyper), marginals, y)),
      T.add(standardLogDensity(whitened), model.logPrior(hyper)),
    );
  };

const schema = z.strictObject({
  ...sparseOptions,
  inducingPoints: count.max(2000).default(50).describe("M, and at most the number of rows."),
  optimize: z.boolean().default(true).describe("Samples the kernel's hyperparameters."),
  steps: count
    .default(1000)
    .describe("Of the variational fit that places the points, and starts the chains."),
  ...hyperpriorOptions,
  leapfrogSteps: count.default(16).describe("Gradients in each trajectory."),
  ...planOptions({ chains: 2, warmup: 200, draws: 50, thin: 3 }),
});

/**
 * Hamiltonian Monte Carlo on the inducing values and the hyperparameters of `svgp` together (Hensman, Matthews, Filippone
 * and Ghahramani, 2015). The best variational distribution of any shape is known up to a constant:
 *
 * ```math
 * \log q(v, \theta) = \sum_i \mathbb{E}_{p(f_i \mid v, \theta)} \log p(y_i \mid f_i) - \tfrac12 \|v\|^2 + \log p(\theta) + \text{const}.
 * ```
 *
 * A Gaussian fit places the points, which then stay. A gradient costs N M², on all the rows.
 */
export const sparseGpMcmc = defineMethod<typeof schema, KernelDetails>({
  name: "sparse-gp-mcmc",
  summary: "A sparse Gaussian process whose inducing values and hyperparameters are sampled",
  tasks: ["regression", "classification"],
  schema,
  format: expansionFormat,
  async fit(problem, options, { key, monitor }) {
    const own = posed(problem, options);
    const { x, kernel, likelihood } = own;
    const [fitKey, runKey] = T.splitKey(key);
    requireAtMost(
      2e7,
      x.shape[0] * options.inducingPoints,
      "The rows times the inducing points of sparse-gp-mcmc",
      "Use svgp.",
    );
    const model = hyperModel(own, options.optimize ? kernel.own.params() : {}, options);
    const { q, ...fitted } = await fitSparse(own, options, { key: fitKey, monitor });
    const found = { kernel: fitted.kernel.own.params(), noise: fitted.noise };
    const [ofKernel, ofNoise] = (["kernel", "noise"] as const).map((part) =>
      Object.fromEntries(Object.keys(model.start[part]).map((name) => [name, found[part][name]])),
    );

    const startAt = (source: Key): Draw => ({
      hyper: { kernel: ofKernel, noise: ofNoise },
      whitened: T.add(
        q.mean,
        fromColumns(T.matmul(T.tril(q.root), asColumns(T.randomNormal(source, q.mean.shape)))),
      ),
    });
    const sampler = hmcSampler(sparseLogDensity(own, model, q.points, options.jitter), {
      stepSize: 0.01,
      leapfrogSteps: options.leapfrogSteps,
    });
    return fitProcess(
      { ...model, likelihood, rows: x.shape[0] },
      sampler,
      startAt,
      options,
      { key: runKey, monitor },
      ({ hyper, whitened }) =>
        kernelExpansion(
          q.points,
          [sampledBlock(kernel, hyper.kernel, q.points, whitened, 0, options.jitter)],
          linkFor(likelihood),
        ),
    );
  },
});
