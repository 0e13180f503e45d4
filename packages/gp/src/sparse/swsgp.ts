import { type Batch, defineMethod, expectedLogLikelihood, train } from "@fsvi/model";
import { batchMean, byChunks, count, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { factorAt } from "../common/expansion";
import { linkFor } from "../common/links";
import { posed, requireAtMost } from "../common/posed";
import type { KernelDetails } from "../common/representation";
import { ridgeOf } from "../common/standard-kernel";
import { inducingPoints } from "./inducing";
import { givenActive, givenOwn, neighborsOf, unionOf } from "./local";
import { localFormat, localPosterior } from "./local-posterior";
import { sparseOptions, withoutHeldOut } from "./svgp";

const schema = z.strictObject({
  ...sparseOptions,
  inducingPoints: count.max(100_000).default(64).describe("M, and at most the number of rows."),
  neighbors: count.max(256).default(8).describe("H, the inducing points that each input sees."),
  covariance: z
    .enum(["full", "diagonal"])
    .default("full")
    .describe(
      "Of the inducing values. For a large M, diagonal also fixes their places, and each row's neighbours at those of the starting kernel.",
    ),
  sharedPoints: count
    .optional()
    .describe(
      "Trains a whole batch on one set of this many of its rows' neighbours. With M of them, training is that of svgp.",
    ),
  jitter: positive
    .default(1e-4)
    .describe("Added to the covariance of the neighbours, as a share of its diagonal."),
  optimizer: sparseOptions.optimizer
    .prefault({ type: "adam", learningRate: 0.01 })
    .describe("adam, sgd or adagrad, with a schedule."),
  steps: count.default(4000).describe("The gradient steps."),
  batchSize: count.default(64).describe("Rows per step."),
});

/**
 * The sparse-within-sparse Gaussian process (Tran, Milios, Michiardi and Filippone, 2021): {@link svgp} in which each
 * input sees only the set I of its H nearest inducing points. It maximises
 *
 * ```math
 * \tfrac{N}{B} \sum_\text{batch} \mathbb{E}_{q(u_I)} \log p(y_i \mid f(x_i)) - \tfrac1B \sum_\text{batch} \operatorname{KL}\big(q(u_I) \,\|\, p(u_I)\big).
 * ```
 *
 * That is no bound on the evidence, and is too sure, since each divergence covers H of the M values. Predictions
 * jump where the set changes. A step costs B (M H² + H³), and with a diagonal covariance B H³ + M.
 */
export const swsgp = defineMethod<typeof schema, KernelDetails>({
  name: "swsgp",
  summary: "A sparse Gaussian process in which each input sees its nearest inducing points",
  tasks: ["regression", "classification"],
  schema,
  format: localFormat,
  async fit(problem, options, { key, monitor }) {
    const own = posed(problem, options, options.optimize || problem.standardize);
    const { x, y, likelihood, latents } = own;
    const { jitter, sharedPoints } = options;
    const isFixed = options.covariance === "diagonal";
    if (!isFixed)
      requireAtMost(
        2048,
        options.inducingPoints,
        "Inducing points with a full covariance",
        'Use covariance: "diagonal".',
      );
    const [pointKey, trainKey] = T.splitKey(key);
    const points = inducingPoints(x, options.inducingPoints, pointKey);
    const [size, width] = points.shape;
    const neighbors = Math.min(options.neighbors, points.shape[0]);
    const spread = isFixed
      ? T.full([latents, size], Math.log(0.1))
      : T.broadcastTo(factorAt(own.kernel, points, ridgeOf(own.kernel, points, jitter)), [
          latents,
          size,
          size,
        ]);
    // Fixed lists ride along as more columns of the inputs.
    const withSets = T.jit((some: Tensor) =>
      T.concat([some, T.cast(neighborsOf(own.kernel, points, some, neighbors), "float64")], 1),
    );

    const start = {
      kernel: options.optimize ? own.kernel.own.params() : {},
      noise: own.noise,
      q: { points, mean: T.zeros([size, latents]), spread },
    };
    function loss(at: typeof start, batch: Batch): Tensor {
      const kernel = own.kernel.withParams(at.kernel);
      const q = options.optimizePoints && !isFixed ? at.q : { ...at.q, points };
      const rows = T.slice(batch.x, 0, width, 1);
      const sets = isFixed
        ? T.cast(T.slice(batch.x, width, width + neighbors, 1), "int32")
        : neighborsOf(kernel, q.points, rows, neighbors);
      const local = sharedPoints
        ? givenActive(kernel, q, unionOf(sets, size, Math.min(sharedPoints, size)), rows, jitter)
        : givenOwn(kernel, q, sets, rows, jitter);
      return batchMean(
        T.sub(
          T.div(local.kl, batch.total),
          expectedLogLikelihood(likelihood, at.noise, local, batch.y),
        ),
        batch,
      );
    }
    const data = { x: isFixed ? byChunks(x, 4 * size, withSets) : x, y };
    const { params, diagnostics } = await train(
      { params: start, data, loss },
      withoutHeldOut(options),
      { key: trainKey, monitor },
    );

    const kernel = own.kernel.withParams(params.kernel);
    const representation = localPosterior({
      kernel,
      ranking: isFixed ? own.kernel : kernel,
      q: params.q,
      neighbors,
      jitter,
      link: linkFor(likelihood),
    });
    return { representation, likelihood, likelihoodParams: params.noise, diagnostics };
  },
});
