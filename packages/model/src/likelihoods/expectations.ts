// A likelihood under independent Gaussian latents.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { OptionError } from "../errors";
import { normalLaw } from "./gaussian";
import { additiveNoise, type Likelihood, type LikelihoodParams, logLikelihood } from "./likelihood";
import { normalNodes, stratifiedNormals } from "./quadrature";

/** Terms, one for each latent of […, n, latents], whose sum is the log likelihood. Not every likelihood has them. */
export function factorsOf(
  likelihood: Likelihood,
  outputs: number,
): ((params: LikelihoodParams, f: Tensor, y: Tensor) => Tensor) | undefined {
  if (likelihood.task === "regression")
    return likelihood.latents(outputs) === outputs
      ? (params, f, y) => likelihood.law(params, f).logProb(y)
      : undefined;
  const { logFactors } = likelihood;
  return logFactors && ((_, f, y) => logFactors(f, y));
}

/** Where the latents of a row do not separate, so many fixed draws stand in for quadrature. */
const DRAWS = 16;

/**
 * (1/α) log E p(y | f)^α for each row, which for α = 0 is E log p(y | f). It is exact for Gaussian noise, and
 * otherwise by quadrature, so that it is one smooth function of the means and variances of […, n, latents].
 */
export function expectedLogLikelihood(
  likelihood: Likelihood,
  params: LikelihoodParams,
  { mean, variance: raw }: { mean: Tensor; variance: Tensor },
  y: Tensor,
  alpha = 0,
): Tensor {
  const noise = additiveNoise(likelihood, params);
  const variance = T.maximum(raw, 1e-12);
  if (noise) {
    const ratio = T.div(variance, noise);
    const widening = alpha > 0 ? T.mul(T.log1p(T.mul(ratio, alpha)), (1 - alpha) / alpha) : ratio;
    return T.sum(
      T.sub(normalLaw(mean, T.add(noise, T.mul(variance, alpha))).logProb(y), T.mul(widening, 0.5)),
      -1,
    );
  }
  if (likelihood.expectedLogLikelihood && alpha === 0)
    return likelihood.expectedLogLikelihood(params, mean, variance, y);
  if (likelihood.toJSON().type === "robust-max")
    throw new OptionError("The robust-max likelihood needs alpha: 0.");

  const average = (values: Tensor, weights: T.Operand) =>
    alpha > 0
      ? T.div(T.logSumExp(T.add(T.mul(values, alpha), T.log(weights)), 0), alpha)
      : T.sum(T.mul(values, weights), 0);
  const factors = factorsOf(likelihood, y.shape[1]);
  if (factors) {
    const { points, weights } = normalNodes(mean, variance);
    return T.sum(average(factors(params, points, y), weights(points.rank)), -1);
  }
  const half = T.reshape(stratifiedNormals(DRAWS / 2, mean.shape[mean.rank - 1]), [
    DRAWS / 2,
    ...mean.shape.slice(1).map(() => 1),
    -1,
  ]);
  const f = T.add(mean, T.mul(T.sqrt(variance), T.cast(T.concat([half, T.neg(half)]), mean.dtype)));
  return average(logLikelihood(likelihood, params, f, y), T.scalar(1 / DRAWS, mean.dtype));
}
