import {
  type Batch,
  defineMethod,
  type Diagnostics,
  expectedLogLikelihood,
  type FitContext,
  type Fitted,
  type Likelihood,
  type LikelihoodParams,
  train,
} from "@fsvi/model";
import {
  batchMean,
  getNoiseVariance,
  reduceChunks,
  runWork,
  splitIntoChunks,
  type Work,
} from "@fsvi/model/authoring";
import { computeRidge, type StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { createFixedBlock } from "../common/blocks";
import { factorGram, sparseMarginals, type Whitened, whitenedKl } from "../common/expansion";
import type { KernelDetails } from "../common/kernel-details";
import { chooseLink } from "../common/links";
import { type GpProblem, prepareGpProblem } from "../common/problem";
import { expansionFormat, kernelExpansion } from "../common/representation";
import { initInducingPoints } from "./inducing";
import { disableValidation, type SparseOptions, sparseOptions } from "./options";

/**
 * The optimal q for Gaussian noise, in one pass over the rows. With A = R⁻¹ k(Z, X) its covariance is
 * C = (I + A Aᵀ / σ²)⁻¹ and its mean C A y / σ². It costs n M².
 *
 * @param noiseVariance - σ² of each output.
 */
export function* solveOptimalWhitened(
  kernel: StandardKernel,
  points: Tensor,
  ridge: T.Operand,
  { x, y }: Pick<GpProblem, "x" | "y">,
  noiseVariance: Tensor,
): Work<Required<Whitened>> {
  const factor = factorGram(kernel, points, ridge);
  const summarizeChunk = T.jit((rows: Tensor, targets: Tensor) => {
    const projection = T.solveTriangular(factor, kernel.gram(points, rows));
    return { outerProduct: T.gram(projection), projectedTargets: T.matmul(projection, targets) };
  });
  const { outerProduct, projectedTargets } = yield* reduceChunks(
    "solving for the inducing values",
    splitIntoChunks(x.shape[0], 8 * points.shape[0]),
    (start, end) => summarizeChunk(T.slice(x, start, end), T.slice(y, start, end)),
    (total, part) => T.treeMap((a, b) => T.add(a, b), total, part),
  );

  const dataPrecision = T.div(outerProduct, T.reshape(noiseVariance, [-1, 1, 1]));
  const precision = T.factorize(T.addDiagonal(dataPrecision, 1));
  const shift = T.expandDims(T.transpose(T.div(projectedTargets, noiseVariance)), 2);
  return {
    points,
    mean: T.transpose(T.squeeze(precision.solve(shift), 2)),
    root: T.choleskyWithJitter(precision.inverse()).factor,
  };
}

export interface SparseFit {
  readonly kernel: StandardKernel;
  /** The likelihood's parameters. */
  readonly likelihoodParams: LikelihoodParams;
  readonly q: Required<Whitened>;
  readonly diagnostics: Diagnostics;
}

/** Maximises the evidence lower bound by minibatch gradients. For Gaussian noise it then replaces q by its optimum. */
export async function fitSparse(
  problem: GpProblem,
  options: SparseOptions,
  { key, monitor }: FitContext,
): Promise<SparseFit> {
  const { x, y, likelihood, latents } = problem;
  const [pointKey, trainKey] = T.splitKey(key);
  const initialPoints = initInducingPoints(x, options.inducingPoints, pointKey);
  const pointCount = initialPoints.shape[0];
  const initial = {
    kernel: options.optimize ? problem.kernel.userKernel.params() : {},
    likelihoodParams: problem.likelihoodParams,
    q: {
      points: initialPoints,
      mean: T.zeros([pointCount, latents]),
      root: T.broadcastTo(T.eye(pointCount), [latents, pointCount, pointCount]),
    },
  };

  /** The negative evidence lower bound, per row. */
  function loss(params: typeof initial, batch: Batch): Tensor {
    const kernel = problem.kernel.withParams(params.kernel);
    const q = options.optimizePoints ? params.q : { ...params.q, points: initialPoints };
    const ridge = computeRidge(kernel, q.points, options.jitter);
    const marginals = sparseMarginals(kernel, q, batch.x, ridge);
    const klPerRow = T.div(whitenedKl(q), batch.total);
    const dataFit = expectedLogLikelihood(likelihood, params.likelihoodParams, marginals, batch.y);
    return T.sub(klPerRow, batchMean(dataFit, batch));
  }
  const { params: trained, diagnostics } = await train(
    { params: initial, data: { x, y }, loss },
    disableValidation(options),
    { key: trainKey, monitor },
  );

  const kernel = problem.kernel.withParams(trained.kernel);
  const noiseVariance = getNoiseVariance(likelihood, trained.likelihoodParams);
  let q: Required<Whitened> = trained.q;
  if (noiseVariance) {
    const ridge = computeRidge(kernel, q.points, options.jitter);
    const work = solveOptimalWhitened(kernel, q.points, ridge, problem, noiseVariance);
    q = await runWork(work, monitor);
  }
  return { kernel, likelihoodParams: trained.likelihoodParams, q, diagnostics };
}

export function representSparseFit(
  { kernel, likelihoodParams, q, diagnostics }: SparseFit,
  likelihood: Likelihood,
  jitter: number,
): Fitted<KernelDetails> {
  const block = createFixedBlock(kernel, computeRidge(kernel, q.points, jitter), q.mean, q.root);
  const representation = kernelExpansion(q.points, [block], chooseLink(likelihood));
  return { representation, likelihood, likelihoodParams, diagnostics };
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
 * with {@link sparseMarginals} and {@link whitenedKl}. A step on B rows costs M³ + B M², whatever the number N of rows.
 * For Gaussian noise it ends with the optimal q in closed form, in one pass over all the rows.
 */
export const svgp = defineMethod<typeof schema, KernelDetails>({
  name: "svgp",
  summary: "A sparse variational Gaussian process, for any number of rows",
  tasks: ["regression", "classification"],
  schema,
  format: expansionFormat,
  async fit(problem, options, context) {
    const gpProblem = prepareGpProblem(problem, options, options.optimize || problem.standardize);
    const fit = await fitSparse(gpProblem, options, context);
    return representSparseFit(fit, gpProblem.likelihood, options.jitter);
  },
});
