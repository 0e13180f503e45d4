import type { FittedPrior } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { gaussianEnergy } from "../gaussian-energy";
import { steinScore } from "./stein";

const flat = (functions: Tensor) => T.reshape(functions, [functions.shape[0], -1]);

/**
 * Zero, with the gradient of KL(q(f(X)) ‖ p(f(X))), given draws from q as count × m × latents. Both
 * sides get white noise of deviation γ, without which the divergence may be infinite.
 *
 * @param scoreOfQ - At the noisy draws, each flattened to a row.
 */
export function klSurrogate(
  functions: Tensor,
  x: Tensor,
  prior: FittedPrior,
  gamma: number,
  key: Key,
  scoreOfQ = (z: Tensor) => steinScore(z),
): Tensor {
  const [ownKey, priorKey, priorNoiseKey] = T.splitKey(key, 3);
  const noisy = (f: Tensor, k: Key) =>
    T.add(T.cast(f, "float64"), T.mul(T.randomNormal(k, f.shape), gamma));
  const z = noisy(functions, ownKey);
  const along = (score: Tensor) => T.sum(T.mul(T.stopGradient(score), flat(z)));
  const fixed = T.stopGradient(flat(z));
  const energy = prior.covariance
    ? gaussianEnergy(z, prior.covariance(x), gamma ** 2)
    : T.neg(
        along(
          steinScore(flat(noisy(prior.sample(x, z.shape[0], priorKey), priorNoiseKey)), {
            at: fixed,
          }),
        ),
      );
  const surrogate = T.div(T.add(along(scoreOfQ(fixed)), energy), z.shape[0]);
  return T.sub(surrogate, T.stopGradient(surrogate));
}
