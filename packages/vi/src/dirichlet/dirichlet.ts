// Dirichlet distributions over the last axis, in float64.
import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { clamp } from "../common/tensors";

const sumClasses = (values: Tensor) => T.sum(values, -1, { keepDims: true });

const fitSchema = z
  .strictObject({
    least: z.number().min(0).default(1e-3),
    most: z.number().positive().or(z.literal(Infinity)).default(1e12),
    iterations: z.int().min(0).default(20),
  })
  .refine(({ least, most }) => least <= most, 'option "least" must not exceed "most"');

/**
 * Fits a Dirichlet to samples along the first axis, and returns its concentrations α. They are the
 * mean of the samples times a precision, which maximises their likelihood by the Newton iteration
 * of Minka (2000). Identical samples give the largest precision allowed.
 */
export function fitDirichlet(
  samples: Tensor,
  options: {
    /** The smallest precision allowed. Defaults to 1e-3. */
    least?: number;
    /** The largest precision allowed. Defaults to 1e12. */
    most?: number;
    /** The number of Newton steps. With 0 it returns the closed-form start. Defaults to 20. */
    iterations?: number;
  } = {},
): Tensor {
  const parsed = parseOptions("fitDirichlet", fitSchema, options);
  const { least: minPrecision, most: maxPrecision, iterations } = parsed;
  const mean = T.mean(samples, 0);
  const meanLog = T.mean(T.log(samples), 0);
  const classes = mean.shape[mean.rank - 1];

  // The iteration works on the inverse of the precision.
  const toPrecision = (inverse: Tensor) =>
    T.div(1, clamp(inverse, 1 / maxPrecision, 1 / minPrecision));

  function newtonStep(precision: Tensor): Tensor {
    const alpha = T.mul(precision, mean);
    const gradient = T.add(
      T.digamma(precision),
      sumClasses(T.mul(mean, T.sub(meanLog, T.digamma(alpha)))),
    );
    const scaledCurvature = T.sub(
      T.mul(T.square(precision), T.trigamma(precision)),
      sumClasses(T.mul(T.square(alpha), T.trigamma(alpha))),
    );
    const isBelowMax = T.less(precision, maxPrecision);
    const next = toPrecision(T.add(T.div(1, precision), T.div(gradient, scaledCurvature)));
    return T.where(isBelowMax, next, precision);
  }

  const meanLogRatio = sumClasses(T.mul(mean, T.sub(meanLog, T.log(mean))));
  const initialPrecision = toPrecision(T.mul(meanLogRatio, -2 / (classes - 1)));
  return T.mul(T.loop(iterations, newtonStep, initialPrecision), mean);
}

/** log Γ(Σ α) − Σ log Γ(α). */
const logNormalizer = (alpha: Tensor) =>
  T.sub(T.lgamma(T.sum(alpha, -1)), T.sum(T.lgamma(alpha), -1));

/**
 * KL(Dir(α) ‖ Dir(β)), estimated from samples g along the first axis. α is held constant, so the
 * gradient goes through the samples alone.
 *
 * ```math
 * \operatorname{mean}_m \big[\log \operatorname{Dir}(g^m \mid \alpha) - \log \operatorname{Dir}(g^m \mid \beta)\big]
 * ```
 */
export function dirichletKl(samples: Tensor, alpha: Tensor, beta: Tensor): Tensor {
  const fixedAlpha = T.stopGradient(alpha);
  const meanLog = T.mean(T.log(samples), 0);
  const sampleTerm = T.sum(T.mul(T.sub(fixedAlpha, beta), meanLog), -1);
  return T.add(sampleTerm, T.sub(logNormalizer(fixedAlpha), logNormalizer(beta)));
}

/**
 * The mutual information between a label and the class probabilities, when those are drawn from
 * Dir(α). It measures epistemic uncertainty. With α₀ = Σ α and the mean p = α / α₀ it is
 *
 * ```math
 * \sum_c p_c \big[\psi(\alpha_c + 1) - \psi(\alpha_0 + 1) - \log p_c\big].
 * ```
 */
export function dirichletMutualInformation(alpha: Tensor): Tensor {
  const mean = T.div(alpha, sumClasses(alpha));
  const digammaGap = T.sub(T.digamma(T.add(alpha, 1)), T.digamma(T.add(sumClasses(alpha), 1)));
  return T.sum(T.mul(mean, T.sub(digammaGap, T.log(mean))), -1);
}
