import type { Architecture, MeanField } from "@fsvi/model";
import {
  jacobianCovariance,
  jacobianVariance,
  linearize,
  parseOptions,
  positive,
  variancesOf,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { gaussianKl } from "@fsvi/vi/internal";
import { z } from "zod";
import { normalKl } from "./divergences";

/** Options of {@link sequentialKl}. */
export interface SequentialKlOptions {
  /** Whether the points are independent, which is the default, or correlated. Outputs are always independent. */
  covariance?: "diagonal" | "full";
  /** Takes the identity for the earlier function's covariance. */
  identityPrior?: boolean;
  /** Lets no gradient pass through the Jacobian. */
  detachJacobian?: boolean;
  /** Added to both variances. Defaults to 1e-12, or with the full covariance to 1e-6. */
  jitter?: number;
}

export const klOptions = {
  covariance: z
    .enum(["diagonal", "full"])
    .default("diagonal")
    .describe("Whether the context points are independent or correlated."),
  identityPrior: z
    .boolean()
    .default(false)
    .describe("Takes the identity for the earlier function's covariance."),
  detachJacobian: z
    .boolean()
    .default(false)
    .describe("Lets no gradient pass through the Jacobian."),
  jitter: positive
    .optional()
    .describe("Added to both variances: by default 1e-12, or with the full covariance 1e-6."),
};

type Options = z.output<z.ZodObject<typeof klOptions>>;

/** A Gaussian at n points. */
export interface Moments {
  /** n × outputs. */
  readonly mean: Tensor;
  /** The same, or for the full covariance outputs × n × n in float64. */
  readonly spread: Tensor;
}

export function momentsAt(
  architecture: Architecture,
  q: MeanField,
  x: Tensor,
  options: Options,
): Moments {
  const linear = linearize(architecture, q.mean, x);
  const held = options.detachJacobian
    ? {
        ...linear,
        layers: linear.layers.map((own) => ({
          ...own,
          input: T.stopGradient(own.input),
          sensitivity: T.stopGradient(own.sensitivity),
        })),
      }
    : linear;
  return {
    mean: linear.output,
    spread: (options.covariance === "full" ? jacobianCovariance : jacobianVariance)(
      held,
      variancesOf(q),
    ),
  };
}

function white(mean: Tensor, variance: number, { covariance }: Options): Moments {
  const spread =
    covariance === "full"
      ? T.expandDims(T.mul(T.eye(mean.shape[0]), variance), 0)
      : T.full(mean.shape, variance, mean.dtype);
  return { mean, spread };
}

export function priorAt(
  architecture: Architecture,
  prior: MeanField | number,
  x: Tensor,
  options: Options,
): Moments {
  if (typeof prior === "number")
    return white(T.zeros([x.shape[0], architecture.outputs], architecture.dtype), prior, options);
  return options.identityPrior
    ? white(architecture.apply(prior.mean, x), 1, options)
    : momentsAt(architecture, prior, x, options);
}

/** For the diagonal covariance: of each point, summed over the outputs. */
export function pointwiseKl(q: Moments, p: Moments, { jitter = 1e-12 }: Options): Tensor {
  const precision = T.div(1, T.add(p.spread, jitter));
  return T.sum(
    normalKl(T.sub(q.mean, p.mean), T.log(T.mul(T.add(q.spread, jitter), precision)), precision),
    1,
  );
}

export function momentsKl(q: Moments, p: Moments, options: Options): Tensor {
  if (options.covariance === "diagonal")
    return T.sum(T.cast(pointwiseKl(q, p, options), "float64"));
  const blocks = ({ mean, spread }: Moments) => ({ mean: T.transpose(mean), covariance: spread });
  return gaussianKl(blocks(q), blocks(p), options.jitter ?? 1e-6);
}

/**
 * The divergence of one network's function from an earlier one's at the points `x` (Rudner et al., 2022). Each is
 * linearised about its own mean, which makes output k the Gaussian
 *
 * ```math
 * \mathcal{N}\big(f_k(x; \mu),\; J_k \operatorname{diag}(v) J_k^\top\big).
 * ```
 *
 * It is a float64 scalar. The diagonal covariance costs a backward pass for each output, and no stored Jacobian.
 *
 * @param prior - The earlier distribution of the weights, or the variance of white noise about 0.
 */
export function sequentialKl(
  architecture: Architecture,
  q: MeanField,
  prior: MeanField | number,
  x: Tensor,
  options?: SequentialKlOptions,
): Tensor {
  const parsed = parseOptions("sequentialKl", z.strictObject(klOptions), options);
  return momentsKl(
    momentsAt(architecture, q, x, parsed),
    priorAt(architecture, prior, x, parsed),
    parsed,
  );
}
