// Dirichlet distributions over the last axis, in float64.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

const total = (values: Tensor) => T.sum(values, -1, { keepDims: true });

/**
 * The concentrations α = z a of a Dirichlet for samples along the first axis: a is their mean, and the
 * precision z maximises their likelihood, by the Newton iteration of Minka (2000). Identical samples
 * give the greatest precision allowed.
 *
 * @param options - The `least` (1e-3) and `most` (1e12) that z may be, and the `iterations` (20).
 */
export function fitDirichlet(
  samples: Tensor,
  options: { least?: number; most?: number; iterations?: number } = {},
): Tensor {
  const { least = 1e-3, most = 1e12, iterations = 20 } = options;
  const mean = T.mean(samples, 0);
  const meanLog = T.mean(T.log(samples), 0);
  const fromInverse = (inverse: Tensor) =>
    T.div(1, T.minimum(T.maximum(inverse, 1 / most), 1 / least));
  const start = fromInverse(
    T.mul(total(T.mul(mean, T.sub(meanLog, T.log(mean)))), -2 / (mean.shape[mean.rank - 1] - 1)),
  );
  const improve = (z: Tensor) => {
    const alpha = T.mul(z, mean);
    const slope = T.add(T.digamma(z), total(T.mul(mean, T.sub(meanLog, T.digamma(alpha)))));
    const curvature = T.sub(
      T.mul(T.square(z), T.trigamma(z)),
      total(T.mul(T.square(alpha), T.trigamma(alpha))),
    );
    return T.where(T.less(z, most), fromInverse(T.add(T.div(1, z), T.div(slope, curvature))), z);
  };
  return T.mul(T.loop(iterations, improve, start), mean);
}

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
  const fixed = T.stopGradient(alpha);
  return T.add(
    T.sum(T.mul(T.sub(fixed, beta), T.mean(T.log(samples), 0)), -1),
    T.sub(logNormalizer(fixed), logNormalizer(beta)),
  );
}

/** The mutual information between a class and its probabilities, when those are drawn from Dir(α). */
export function dirichletMutualInformation(alpha: Tensor): Tensor {
  const mean = T.div(alpha, total(alpha));
  return T.sum(
    T.mul(
      mean,
      T.sub(T.sub(T.digamma(T.add(alpha, 1)), T.digamma(T.add(total(alpha), 1))), T.log(mean)),
    ),
    -1,
  );
}
