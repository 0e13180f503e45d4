import type { FittedPrior } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { flattenRows } from "../common/tensors";
import { gaussianEnergy } from "./gaussian-energy";
import { steinScore } from "./stein";

/**
 * A surrogate loss whose value is 0 and whose gradient is that of KL(q(f(X)) ‖ p(f(X))) (Sun et
 * al., 2019). Both distributions get white noise, without which the divergence may be infinite.
 *
 * @param functions - Reparameterised draws from q at `x`, as draws × m × latents.
 * @param gamma - γ, the standard deviation of the white noise.
 * @param estimateScore - ∇ log q at the noisy draws, each flattened to a row.
 */
export function klSurrogate(
  functions: Tensor,
  x: Tensor,
  prior: FittedPrior,
  gamma: number,
  key: Key,
  estimateScore = (samples: Tensor) => steinScore(samples),
): Tensor {
  const [posteriorNoiseKey, priorKey, priorNoiseKey] = T.splitKey(key, 3);
  const drawCount = functions.shape[0];
  const addNoise = (f: Tensor, noiseKey: Key) =>
    T.add(T.cast(f, "float64"), T.mul(T.randomNormal(noiseKey, f.shape), gamma));
  const draws = addNoise(functions, posteriorNoiseKey);
  const detachedDraws = T.stopGradient(flattenRows(draws));

  // Stands in for a log density that is known only by its score: it has the same gradient.
  const surrogateLogDensity = (score: Tensor) =>
    T.sum(T.mul(T.stopGradient(score), flattenRows(draws)));

  function estimatePriorEnergy(): Tensor {
    if (prior.covariance) return gaussianEnergy(draws, prior.covariance(x), gamma ** 2);
    const priorDraws = addNoise(prior.sample(x, drawCount, priorKey), priorNoiseKey);
    const priorScore = steinScore(flattenRows(priorDraws), { at: detachedDraws });
    return T.neg(surrogateLogDensity(priorScore));
  }

  const priorEnergy = estimatePriorEnergy();
  const negativeEntropy = surrogateLogDensity(estimateScore(detachedDraws));
  const surrogate = T.div(T.add(negativeEntropy, priorEnergy), drawCount);
  return T.sub(surrogate, T.stopGradient(surrogate));
}
