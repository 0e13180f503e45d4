import { type Batch, defineMethod, expectedLogLikelihood, train } from "@fsvi/model";
import { batchMean, mapChunks } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { factorGram } from "../common/expansion";
import type { KernelDetails } from "../common/kernel-details";
import { requireAtMost } from "../common/limits";
import { chooseLink } from "../common/links";
import { type GpProblem, prepareGpProblem } from "../common/problem";
import { computeRidge } from "../common/standard-kernel";
import { initInducingPoints } from "./inducing";
import { type InducingDistribution, predictWithRowSets, predictWithSharedSet } from "./local";
import { localFormat, localPosterior } from "./local-posterior";
import { findNeighbors, mergeNeighborSets } from "./neighbors";
import { disableValidation, sparseOptions } from "./options";

const schema = z.strictObject({
  ...sparseOptions,
  inducingPoints: z
    .int()
    .positive()
    .max(100_000)
    .default(64)
    .describe("M, the number of inducing points, and at most the number of rows."),
  neighbors: z
    .int()
    .positive()
    .max(256)
    .default(8)
    .describe("H, the number of inducing points that each input sees."),
  covariance: z
    .enum(["full", "diagonal"])
    .default("full")
    .describe(
      "The covariance of the inducing values. diagonal is for a large M: it also fixes the points, whatever optimizePoints says, and each row's neighbours at those of the starting kernel.",
    ),
  sharedPoints: z
    .int()
    .positive()
    .optional()
    .describe(
      "Trains a whole batch on one set of this many of its rows' neighbours. With M of them, training is that of svgp. By default each row has its own set.",
    ),
  jitter: z
    .number()
    .positive()
    .default(1e-4)
    .describe("Added to the prior covariance of the neighbours, as a share of its diagonal."),
  optimizer: sparseOptions.optimizer
    .prefault({ type: "adam", learningRate: 0.01 })
    .describe("adam, sgd or adagrad, with a schedule."),
  steps: z.int().positive().default(4000).describe("The number of gradient steps."),
  batchSize: z.int().positive().default(64).describe("Rows per step."),
});

type Options = z.output<typeof schema>;

const MAX_FULL_COVARIANCE_POINTS = 2048;

const INITIAL_DIAGONAL_DEVIATION = 0.1;

/** q starts with the mean 0. A full covariance starts at the prior's. */
function initDistribution(
  { kernel, latents }: GpProblem,
  points: Tensor,
  { covariance, jitter }: Options,
): InducingDistribution {
  const pointCount = points.shape[0];
  const mean = T.zeros([pointCount, latents]);
  if (covariance === "diagonal") {
    const logDeviations = T.full([latents, pointCount], Math.log(INITIAL_DIAGONAL_DEVIATION));
    return { points, mean, spread: logDeviations };
  }
  const priorRoot = factorGram(kernel, points, computeRidge(kernel, points, jitter));
  return { points, mean, spread: T.broadcastTo(priorRoot, [latents, pointCount, pointCount]) };
}

/** The inputs with the indices of each row's neighbours as extra columns, so that minibatches carry them along. */
function appendNeighborSets({ kernel, x }: GpProblem, points: Tensor, neighbors: number): Tensor {
  const appendToChunk = T.jit((rows: Tensor) => {
    const neighborSets = findNeighbors(kernel, points, rows, neighbors);
    return T.concat([rows, T.cast(neighborSets, "float64")], 1);
  });
  return mapChunks(x, 4 * points.shape[0], appendToChunk);
}

/**
 * The sparse-within-sparse Gaussian process (Tran, Milios, Michiardi and Filippone, 2021): {@link svgp} in which each
 * input sees only the set I of its H nearest inducing points. It maximises
 *
 * ```math
 * \tfrac{N}{B} \sum_\text{batch} \mathbb{E}_{q(u_I)} \log p(y_i \mid f(x_i)) - \tfrac1B \sum_\text{batch} \operatorname{KL}\big(q(u_I) \,\|\, p(u_I)\big).
 * ```
 *
 * That is not a bound on the evidence, and the posterior is overconfident, since each divergence covers only H of the
 * M values. Predictions jump where the set changes. A step costs B (M H² + H³), and with a diagonal covariance B H³ + M.
 */
export const swsgp = defineMethod<typeof schema, KernelDetails>({
  name: "swsgp",
  summary: "A sparse Gaussian process in which each input sees its nearest inducing points",
  tasks: ["regression", "classification"],
  schema,
  format: localFormat,
  async fit(problem, options, { key, monitor }) {
    const gpProblem = prepareGpProblem(problem, options, options.optimize || problem.standardize);
    const { x, y, likelihood, kernel: initialKernel } = gpProblem;
    const { jitter, sharedPoints } = options;
    if (options.covariance === "full")
      requireAtMost(
        MAX_FULL_COVARIANCE_POINTS,
        options.inducingPoints,
        "Inducing points with a full covariance",
        'Use covariance: "diagonal".',
      );
    const hasFixedNeighbors = options.covariance === "diagonal";
    const trainsPoints = options.optimizePoints && !hasFixedNeighbors;

    const [pointKey, trainKey] = T.splitKey(key);
    const initialPoints = initInducingPoints(x, options.inducingPoints, pointKey);
    const [pointCount, inputCount] = initialPoints.shape;
    const neighbors = Math.min(options.neighbors, pointCount);
    const initial = {
      kernel: options.optimize ? initialKernel.userKernel.params() : {},
      likelihoodParams: gpProblem.likelihoodParams,
      q: initDistribution(gpProblem, initialPoints, options),
    };

    function loss(params: typeof initial, batch: Batch): Tensor {
      const kernel = initialKernel.withParams(params.kernel);
      const q = trainsPoints ? params.q : { ...params.q, points: initialPoints };
      const rows = T.slice(batch.x, 0, inputCount, 1);
      const neighborSets = hasFixedNeighbors
        ? T.cast(T.slice(batch.x, inputCount, inputCount + neighbors, 1), "int32")
        : findNeighbors(kernel, q.points, rows, neighbors);
      let marginals;
      if (sharedPoints) {
        const size = Math.min(sharedPoints, pointCount);
        const active = mergeNeighborSets(neighborSets, pointCount, size);
        marginals = predictWithSharedSet(kernel, q, active, rows, jitter);
      } else {
        marginals = predictWithRowSets(kernel, q, neighborSets, rows, jitter);
      }
      const klPerRow = T.div(marginals.kl, batch.total);
      const dataFit = expectedLogLikelihood(
        likelihood,
        params.likelihoodParams,
        marginals,
        batch.y,
      );
      return batchMean(T.sub(klPerRow, dataFit), batch);
    }
    const inputs = hasFixedNeighbors ? appendNeighborSets(gpProblem, initialPoints, neighbors) : x;
    const { params: trained, diagnostics } = await train(
      { params: initial, data: { x: inputs, y }, loss },
      disableValidation(options),
      { key: trainKey, monitor },
    );

    const kernel = initialKernel.withParams(trained.kernel);
    const representation = localPosterior({
      kernel,
      rankingKernel: hasFixedNeighbors ? initialKernel : kernel,
      q: trained.q,
      neighbors,
      jitter,
      link: chooseLink(likelihood),
    });
    return { representation, likelihood, likelihoodParams: trained.likelihoodParams, diagnostics };
  },
});
