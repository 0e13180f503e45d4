import {
  defineMethod,
  type Diagnostics,
  expectedLogLikelihood,
  type FitContext,
  type LikelihoodParams,
  train,
  type TrainingSettings,
} from "@fsvi/model";
import {
  additiveNoise,
  batchMean,
  chunksOf,
  count,
  folded,
  networkOptions,
  positive,
  watched,
  type Work,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { factorAt, sparseMarginals, type Whitened, whitenedKl } from "../common/expansion";
import { linkFor } from "../common/links";
import { type Posed, posed, processOptions } from "../common/posed";
import {
  expansionFormat,
  type KernelDetails,
  kernelExpansion,
  settledBlock,
} from "../common/representation";
import { ridgeOf, type StandardKernel } from "../common/standard-kernel";
import { inducingPoints } from "./inducing";

const { optimizer, steps, batchSize } = networkOptions({
  steps: 2000,
  batchSize: 256,
  learningRate: 0.03,
});

export const sparseOptions = {
  ...processOptions,
  inducingPoints: count
    .max(4096)
    .default(128)
    .describe("M, and at most the number of rows. They start at the centres of k-means."),
  optimize: z.boolean().default(true).describe("Trains the kernel's hyperparameters."),
  optimizePoints: z.boolean().default(true).describe("Trains the places of the inducing points."),
  jitter: positive.default(1e-6).describe("Added to their covariance, as a share of its diagonal."),
  optimizer,
  steps,
  batchSize,
};

export type SparseOptions = z.output<z.ZodObject<typeof sparseOptions>>;

export const withoutHeldOut = (
  options: Omit<TrainingSettings, "validationFraction" | "patience">,
): TrainingSettings => ({ ...options, validationFraction: 0, patience: 1 });

/** The best Gaussian for Gaussian noise, in one pass over the rows. */
export function* bestWhitened(
  kernel: StandardKernel,
  points: Tensor,
  ridge: T.Operand,
  { x, y }: Pick<Posed, "x" | "y">,
  noise: Tensor,
): Work<Required<Whitened>> {
  const factor = factorAt(kernel, points, ridge);
  const sums = T.jit((some: Tensor, targets: Tensor) => {
    const reach = T.solveTriangular(factor, kernel.gram(points, some));
    return [T.gram(reach), T.matmul(reach, targets)];
  });
  const [outer, projected] = yield* folded(
    "solving for the inducing values",
    chunksOf(x.shape[0], 8 * points.shape[0]),
    (...range) => sums(T.slice(x, ...range), T.slice(y, ...range)),
    (a, b) => a.map((part, i) => T.add(part, b[i])),
  );
  const { solve, inverse } = T.factorize(
    T.addDiagonal(T.div(outer, T.reshape(noise, [-1, 1, 1])), 1),
  );
  const mean = T.transpose(
    T.squeeze(solve(T.expandDims(T.transpose(T.div(projected, noise)), 2)), 2),
  );
  return { points, mean, root: T.choleskyWithJitter(inverse()).factor };
}

export interface SparseFit {
  readonly kernel: StandardKernel;
  readonly noise: LikelihoodParams;
  readonly q: Required<Whitened>;
  readonly diagnostics: Diagnostics;
}

export async function fitSparse(
  own: Posed,
  options: SparseOptions,
  { key, monitor }: FitContext,
): Promise<SparseFit> {
  const { x, y, likelihood, latents } = own;
  const [pointKey, trainKey] = T.splitKey(key);
  const points = inducingPoints(x, options.inducingPoints, pointKey);
  const size = points.shape[0];
  const start = {
    kernel: options.optimize ? own.kernel.own.params() : {},
    noise: own.noise,
    q: {
      points,
      mean: T.zeros([size, latents]),
      root: T.broadcastTo(T.eye(size), [latents, size, size]),
    },
  };
  const { params, diagnostics } = await train(
    {
      params: start,
      data: { x, y },
      loss(at, batch) {
        const kernel = own.kernel.withParams(at.kernel);
        const q = options.optimizePoints ? at.q : { ...at.q, points };
        const marginals = sparseMarginals(
          kernel,
          q,
          batch.x,
          ridgeOf(kernel, q.points, options.jitter),
        );
        return T.sub(
          T.div(whitenedKl(q), batch.total),
          batchMean(expectedLogLikelihood(likelihood, at.noise, marginals, batch.y), batch),
        );
      },
    },
    withoutHeldOut(options),
    { key: trainKey, monitor },
  );
  const kernel = own.kernel.withParams(params.kernel);
  const variance = additiveNoise(likelihood, params.noise);
  const q = variance
    ? await watched(
        bestWhitened(
          kernel,
          params.q.points,
          ridgeOf(kernel, params.q.points, options.jitter),
          own,
          variance,
        ),
        monitor,
      )
    : params.q;
  return { kernel, noise: params.noise, q, diagnostics };
}

const schema = z.strictObject(sparseOptions);

/**
 * The sparse variational Gaussian process (Hensman, Fusi and Lawrence, 2013; Hensman, Matthews and Ghahramani, 2015),
 * for any likelihood. Over the kernel, M inducing points and a Gaussian q on their values, it maximises
 *
 * ```math
 * \tfrac{N}{B} \sum_\text{batch} \mathbb{E}_q \log p(y_i \mid f(x_i)) - \operatorname{KL}\big(q(u) \,\|\, p(u)\big),
 * ```
 *
 * with {@link sparseMarginals} and {@link whitenedKl}. A step costs M³ + B M², whatever the number of rows. For Gaussian
 * noise it ends with the best q in closed form, in one pass over them.
 */
export const svgp = defineMethod<typeof schema, KernelDetails>({
  name: "svgp",
  summary: "A sparse variational Gaussian process, for any number of rows",
  tasks: ["regression", "classification"],
  schema,
  format: expansionFormat,
  async fit(problem, options, context) {
    const own = posed(problem, options, options.optimize || problem.standardize);
    const { kernel, noise, q, diagnostics } = await fitSparse(own, options, context);
    const block = settledBlock(kernel, ridgeOf(kernel, q.points, options.jitter), q.mean, q.root);
    return {
      representation: kernelExpansion(q.points, [block], linkFor(own.likelihood)),
      likelihood: own.likelihood,
      likelihoodParams: noise,
      diagnostics,
    };
  },
});
