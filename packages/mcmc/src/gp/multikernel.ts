import type { KernelDetails } from "@fsvi/gp";
import { kernelExpansion, posed, readExpansion, StandardKernel } from "@fsvi/gp/internal";
import {
  categorical,
  defineMethod,
  type Representation,
  type RepresentationFormat,
} from "@fsvi/model";
import { positive, standardizeOption, sumOf } from "@fsvi/model/internal";
import { constant, type Kernel, product, rbf, sum } from "@fsvi/priors";
import { kernelSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { fitProcess, sampledBlock, scattered } from "./fit";
import { requireFewRows } from "./gp-mcmc";
import { type Hyper, type HyperModel, logHyperprior } from "./hyperpriors";
import { latentModel } from "./model";
import { sweepOptions, sweepSampler } from "./sweep";

const TYPE = "weighted-kernels";

/** What a posterior of {@link multikernelGp} tells besides its predictions. */
export interface MultikernelDetails extends KernelDetails {
  /** For each class, the posterior mean of each source's weight. */
  readonly sourceWeights: number[][];
}

const weightName = (source: number) => `${source}.0.variance`;

function withWeights(inner: Representation<KernelDetails>): Representation<MultikernelDetails> {
  const { latent, marginalDraws, sample, details } = inner as Required<typeof inner>;
  const weightsOf = (kernel: Kernel) =>
    (kernel.toJSON().kernels as unknown[]).map((_, source) =>
      kernel.params()[weightName(source)].item(),
    );
  const sourceWeights = details
    .kernelDraws()
    .map((draws) => T.mean(T.exp(T.tensor(draws.map(weightsOf))), 0).toArray<number[]>());
  return {
    latent,
    marginalDraws,
    sample,
    details: { ...details, sourceWeights },
    store: () => ({ ...inner.store(), type: TYPE }),
  };
}

const format: RepresentationFormat<MultikernelDetails> = {
  type: TYPE,
  restore: (reader) => withWeights(readExpansion(reader)),
};

const schema = z.strictObject({
  kernels: z
    .array(kernelSchema)
    .min(1)
    .optional()
    .describe(
      "One for each source, reading its `inputs`. Defaults to an RBF kernel on each column, and one on all.",
    ),
  normalize: z
    .boolean()
    .default(true)
    .describe("Scales each to a mean variance of 1 on the training rows."),
  weights: z
    .enum(["gamma", "dirichlet"])
    .default("gamma")
    .describe(
      "Independent weights; or ones that sum to 1, under a Dirichlet whose concentration is exponential.",
    ),
  shape: positive.default(2).describe("Of a gamma weight."),
  rate: positive.default(2).describe("Of a gamma weight."),
  standardize: standardizeOption,
  ...sweepOptions,
  ...planOptions({ chains: 2, warmup: 200, draws: 50, thin: 4 }),
});

export function weightModel(
  shape: T.Shape,
  options: Pick<z.output<typeof schema>, "weights" | "shape" | "rate">,
): HyperModel & { logWeights(hyper: Hyper): Tensor } {
  const noiseAt = () => ({});
  if (options.weights === "gamma") {
    const logPrior = ({ kernel }: Hyper) =>
      T.sum(logHyperprior({ ...options, type: "gamma" }, kernel.weights));
    return {
      start: { kernel: { weights: T.zeros(shape) }, noise: {} },
      noiseAt,
      logPrior,
      logWeights: ({ kernel }) => kernel.weights,
    };
  }
  // Gamma(α, 1) numbers over their sum are Dirichlet(α), and can move freely.
  return {
    start: { kernel: { weights: T.zeros(shape), concentration: T.scalar(0) }, noise: {} },
    noiseAt,
    logPrior({ kernel: { weights, concentration } }) {
      const alpha = T.exp(concentration);
      return sumOf([
        T.sub(concentration, alpha),
        T.sub(T.sub(T.mul(weights, alpha), T.exp(weights)), T.lgamma(alpha)),
      ]);
    },
    logWeights: ({ kernel }) => T.logSoftmax(kernel.weights),
  };
}

/**
 * Softmax classification from several sources, with a posterior over how much each matters to each class (Filippone,
 * Marquand, Blain, Williams, Mourão-Miranda and Girolami, 2012). Class c has the kernel K_c = Σ_s w_cs C_s, and the
 * weights and values are sampled as by {@link gpMcmc}. The paper's sampler is `latentMove: "fisher-hmc"` with
 * `hyperMove: "metropolis"`. Each C_s is formed once, and a sweep costs some ten factorisations of n × n for each class.
 */
export const multikernelGp = defineMethod<typeof schema, MultikernelDetails>({
  name: "multikernel-gp",
  summary: "Classes from a learned sum of kernels, one for each source",
  tasks: ["classification"],
  schema,
  format,
  fit(problem, options, context) {
    requireFewRows("multikernel-gp", problem.x.shape[0]);
    const columns = problem.x.rank === 2 && problem.x.shape[1] > 1 ? problem.x.shape[1] : 0;
    const chosen = options.kernels ?? [
      ...Array.from({ length: columns }, (_, i) => rbf({ inputs: [i] })),
      rbf(),
    ];
    const likelihood = categorical();
    const sources = chosen.map((kernel) => posed(problem, { kernel, likelihood }));
    const [
      {
        x,
        latents,
        kernel: { inputs },
      },
    ] = sources;
    if (sources.length * x.shape[0] ** 2 > 2e8)
      throw new T.SizeLimitError(
        `${sources.length} kernels of ${x.shape[0]} rows are more than 2e8 numbers. Give fewer kernels.`,
      );
    const scaled = sources.map(({ kernel }) =>
      product(
        constant({
          variance: options.normalize ? 1 / (T.mean(kernel.diagonal(x)).item() || 1) : 1,
        }),
        kernel.own,
      ),
    );
    const grams = T.stack(
      scaled.map((kernel) => T.reshape(new StandardKernel(kernel, inputs, 1).gram(x), [-1])),
    );

    const hyper = weightModel([latents, sources.length], options);
    const model = latentModel(sources[0], hyper, (at) => {
      const gram = T.reshape(T.matmul(T.exp(hyper.logWeights(at)), grams), [
        latents,
        x.shape[0],
        x.shape[0],
      ]);
      return T.addDiagonal(gram, T.mul(T.mean(T.diagonal(gram), 1, { keepDims: true }), 1e-6));
    });
    const total = new StandardKernel(
      sum(...scaled.map((kernel) => product(constant(), kernel))),
      inputs,
      1,
    );
    const startAt = (key: T.Key) => ({
      hyper: options.scheme === "fixed" ? hyper.start : scattered(hyper, key),
      whitened: T.zeros(model.shape),
    });
    return fitProcess(
      { ...hyper, likelihood, rows: x.shape[0] },
      sweepSampler(model, options),
      startAt,
      options,
      context,
      (draws) => {
        const blocks = T.unstack(hyper.logWeights(draws.hyper), 1).map((own, c) => {
          const params = Object.fromEntries(
            T.unstack(own, 1).map((values, source) => [weightName(source), values]),
          );
          return sampledBlock(total, params, x, T.slice(draws.whitened, c, c + 1, 2));
        });
        return withWeights(kernelExpansion(x, blocks, { type: "draws" }));
      },
    );
  },
});
