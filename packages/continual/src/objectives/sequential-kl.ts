import type { Architecture, MeanField } from "@fsvi/model";
import { linearize, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { gaussianKl, getVariances } from "@fsvi/vi/internal";
import { z } from "zod";
import { normalKl } from "./divergences";

/** Options of {@link sequentialKl}. */
export interface SequentialKlOptions {
  /** Whether the points are independent or correlated. Outputs are always independent. Defaults to `"diagonal"`. */
  covariance?: "diagonal" | "full";
  /** Replaces the earlier function's covariance by the identity. Defaults to false. */
  identityPrior?: boolean;
  /** Stops the gradient through the Jacobian. Defaults to false. */
  detachJacobian?: boolean;
  /** Added to both variances. Defaults to 1e-12, or with the full covariance to 1e-6. */
  jitter?: number;
}

export const klOptions = {
  covariance: z
    .enum(["diagonal", "full"])
    .default("diagonal")
    .describe("Whether the outputs at different context points are independent or correlated."),
  identityPrior: z
    .boolean()
    .default(false)
    .describe("Replaces the earlier function's covariance by the identity."),
  detachJacobian: z.boolean().default(false).describe("Stops the gradient through the Jacobian."),
  jitter: z
    .number()
    .positive()
    .optional()
    .describe("Added to both variances: by default 1e-12, or with the full covariance 1e-6."),
};

const optionsSchema = z.strictObject(klOptions);

type Options = z.output<typeof optionsSchema>;

/** A Gaussian over the outputs at n points. */
export interface Moments {
  /** n × outputs. */
  readonly mean: Tensor;
  /** Its diagonal as n × outputs, or in full as outputs × n × n in float64. */
  readonly covariance: Tensor;
}

/** The Gaussian over the outputs at `x` of the network linearised about the mean of `q`. */
export function computeMoments(
  architecture: Architecture,
  q: MeanField,
  x: Tensor,
  options: Options,
): Moments {
  const linearization = linearize(architecture, q.mean, x);
  const jacobian = options.detachJacobian ? linearization.detach() : linearization;
  const variances = getVariances(q);
  const covariance =
    options.covariance === "full" ? jacobian.covariance(variances) : jacobian.variance(variances);
  return { mean: linearization.output, covariance };
}

function whiteNoiseMoments(mean: Tensor, variance: number, options: Options): Moments {
  const covariance =
    options.covariance === "full"
      ? T.expandDims(T.mul(T.eye(mean.shape[0]), variance), 0)
      : T.full(mean.shape, variance, mean.dtype);
  return { mean, covariance };
}

/** @param prior - The earlier distribution of the weights, or the variance of zero-mean white noise. */
export function computePriorMoments(
  architecture: Architecture,
  prior: MeanField | number,
  x: Tensor,
  options: Options,
): Moments {
  if (typeof prior === "number") {
    const zeros = T.zeros([x.shape[0], architecture.outputs], architecture.dtype);
    return whiteNoiseMoments(zeros, prior, options);
  }
  if (options.identityPrior)
    return whiteNoiseMoments(architecture.apply(prior.mean, x), 1, options);
  return computeMoments(architecture, prior, x, options);
}

/** KL(q ‖ p) at each point, summed over the outputs. Both covariances must be diagonal. */
export function pointwiseKl(q: Moments, p: Moments, { jitter = 1e-12 }: Options): Tensor {
  const priorPrecision = T.div(1, T.add(p.covariance, jitter));
  const meanDifference = T.sub(q.mean, p.mean);
  const logVarianceRatio = T.log(T.mul(T.add(q.covariance, jitter), priorPrecision));
  return T.sum(normalKl(meanDifference, logVarianceRatio, priorPrecision), 1);
}

/** KL(q ‖ p) over all points and outputs, as a float64 scalar. */
export function momentsKl(q: Moments, p: Moments, options: Options): Tensor {
  if (options.covariance === "diagonal")
    return T.sum(T.cast(pointwiseKl(q, p, options), "float64"));
  const toBlocks = ({ mean, covariance }: Moments) => ({ mean: T.transpose(mean), covariance });
  return gaussianKl(toBlocks(q), toBlocks(p), options.jitter ?? 1e-6);
}

const priorVarianceSchema = z.strictObject({ prior: z.number().positive() });

/**
 * The KL divergence of one network's function from an earlier one's, at the points `x` (Rudner et
 * al., 2022). Each network is linearised about its own mean, which makes output k the Gaussian
 *
 * ```math
 * \mathcal{N}\big(f_k(x; \mu),\; J_k \operatorname{diag}(v) J_k^\top\big).
 * ```
 *
 * The result is a float64 scalar. The diagonal covariance costs a backward pass for each output,
 * and stores no Jacobian.
 *
 * @param prior - The earlier distribution of the weights, or the positive variance of zero-mean
 * white noise.
 */
export function sequentialKl(
  architecture: Architecture,
  q: MeanField,
  prior: MeanField | number,
  x: Tensor,
  options?: SequentialKlOptions,
): Tensor {
  const parsed = parseOptions("sequentialKl", optionsSchema, options);
  if (typeof prior === "number") parseOptions("sequentialKl", priorVarianceSchema, { prior });
  return momentsKl(
    computeMoments(architecture, q, x, parsed),
    computePriorMoments(architecture, prior, x, parsed),
    parsed,
  );
}
