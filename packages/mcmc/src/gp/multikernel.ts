import {
  type GpProblem,
  kernelExpansion,
  prepareGpProblem,
  StandardKernel,
} from "@fsvi/gp/internal";
import { categorical, defineMethod } from "@fsvi/model";
import { commonOptions } from "@fsvi/model/authoring";
import { constant, type Kernel, product, rbf } from "@fsvi/priors";
import { kernelSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { buildExpansionBlock, drawDispersedStart, fitGpChains, requireFewRows } from "./fit";
import { createLatentModel, type LatentDraw } from "./latent-model";
import {
  addSourceWeights,
  buildWeightedSum,
  createWeightModel,
  type MultikernelDetails,
  weightedKernelsFormat,
  weightParamName,
} from "./source-weights";
import { sweepOptions, sweepSampler } from "./sweep";

const schema = z.strictObject({
  kernels: z
    .array(kernelSchema)
    .min(1)
    .optional()
    .describe(
      "One kernel for each source, which reads the columns in its `inputs`. Defaults to an RBF kernel on each column, and one on all.",
    ),
  normalize: z
    .boolean()
    .default(true)
    .describe("Whether each kernel is scaled to a mean variance of 1 on the training rows."),
  weights: z
    .enum(["gamma", "dirichlet"])
    .default("gamma")
    .describe(
      "The prior on the sources' weights: independent gammas; or a Dirichlet, so that they sum to 1, whose concentration is exponential.",
    ),
  shape: z.number().positive().default(2).describe("The shape of the gamma prior on a weight."),
  rate: z.number().positive().default(2).describe("The rate of the gamma prior on a weight."),
  standardize: commonOptions.standardize,
  ...sweepOptions,
  ...planOptions({ chains: 2, warmup: 200, draws: 50, thin: 4 }),
});

/** An RBF kernel on each column of a table that has several, and one on all the inputs. */
function createDefaultKernels(x: Tensor): Kernel[] {
  const columns = x.rank === 2 && x.shape[1] > 1 ? x.shape[1] : 0;
  const perColumn = Array.from({ length: columns }, (_, column) => rbf({ inputs: [column] }));
  return [...perColumn, rbf()];
}

function requireRoomForGrams(sources: number, rows: number): void {
  if (sources * rows ** 2 > 2e8)
    throw new T.SizeLimitError(
      `${sources} kernels of ${rows} rows are more than 2e8 numbers. Give fewer kernels.`,
    );
}

/** A source's kernel times a constant, which gives it a mean variance of 1 if `normalize` is on. */
function scaleSource({ kernel, x }: GpProblem, normalize: boolean): Kernel {
  const meanVariance = normalize ? T.mean(kernel.diagonal(x)).item() : 1;
  // A kernel that is 0 at every row is left as it is.
  const scale = constant({ variance: 1 / (meanVariance || 1) });
  return product(scale, kernel.userKernel);
}

/** As a share of each class's mean prior variance. */
const JITTER = 1e-6;

/** K_c = Σ_s w_cs C_s with its jitter, as classes × n × n, from Gram matrices flattened to sources × n². */
function combineGrams(logWeights: Tensor, sourceGrams: Tensor, rows: number): Tensor {
  const flat = T.matmul(T.exp(logWeights), sourceGrams);
  const gram = T.reshape(flat, [logWeights.shape[0], rows, rows]);
  const meanVariance = T.mean(T.diagonal(gram), 1, { keepDims: true });
  return T.addDiagonal(gram, T.mul(meanVariance, JITTER));
}

/**
 * Softmax classification from several sources, with a posterior over how much each matters to each class (Filippone,
 * Marquand, Blain, Williams, Mourão-Miranda and Girolami, 2012). Class c has the kernel K_c = Σ_s w_cs C_s, and the
 * weights and latent values are sampled as by {@link gpMcmc}. The paper's sampler is `latentMove: "fisher-hmc"` with
 * `hyperMove: "metropolis"`. Each C_s is formed once, and a sweep costs some ten factorisations of n × n for each class.
 */
export const multikernelGp = defineMethod<typeof schema, MultikernelDetails>({
  name: "multikernel-gp",
  summary: "Gaussian process classification with a learned sum of kernels, one for each source",
  tasks: ["classification"],
  schema,
  format: weightedKernelsFormat,
  fit(problem, options, context) {
    const rows = problem.x.shape[0];
    requireFewRows("multikernel-gp", rows);
    const likelihood = categorical();
    const kernels = options.kernels ?? createDefaultKernels(problem.x);
    const sources = kernels.map((kernel) => prepareGpProblem(problem, { kernel, likelihood }));
    requireRoomForGrams(sources.length, rows);
    // The sources differ only in their kernels.
    const gp = sources[0];
    const { x } = gp;
    const standardizeKernel = (kernel: Kernel) =>
      new StandardKernel(kernel, gp.kernel.inputScaling, 1);

    const sourceKernels = sources.map((source) => scaleSource(source, options.normalize));
    const sourceGrams = T.stack(
      sourceKernels.map((kernel) => T.reshape(standardizeKernel(kernel).gram(x), [-1])),
    );
    const hyperModel = createWeightModel([gp.latents, sources.length], options);
    const model = createLatentModel(gp, hyperModel, (hyper) =>
      combineGrams(hyperModel.logWeights(hyper), sourceGrams, rows),
    );
    const sampler = sweepSampler(model, options);

    const drawStart = (key: Key): LatentDraw => ({
      hyper: options.scheme === "fixed" ? hyperModel.start : drawDispersedStart(hyperModel, key),
      whitened: T.zeros(model.shape),
    });
    function buildRepresentation(draws: LatentDraw) {
      const kernel = standardizeKernel(buildWeightedSum(sourceKernels));
      const logWeightsByClass = T.unstack(hyperModel.logWeights(draws.hyper), 1);
      const blocks = logWeightsByClass.map((logWeights, label) => {
        const params = Object.fromEntries(
          T.unstack(logWeights, 1).map((values, source) => [weightParamName(source), values]),
        );
        const whitened = T.slice(draws.whitened, label, label + 1, 2);
        return buildExpansionBlock({ kernel, params, points: x, whitened });
      });
      return addSourceWeights(kernelExpansion(x, blocks, { type: "draws" }));
    }

    const chains = { hyperModel, likelihood, rows, sampler, drawStart, buildRepresentation };
    return fitGpChains(chains, options, context);
  },
});
