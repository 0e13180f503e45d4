// Random Fourier features (Rahimi and Recht, 2007), of kernels that mix RBF ones over their lengthscale.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/**
 * @param scaled - Inputs in lengthscales.
 * @param precisions - Draws the inverse squared lengthscale of each feature's own RBF kernel. By default 1.
 */
export function fourierFeatures(
  scaled: Tensor,
  count: number,
  key: Key,
  precisions?: (key: Key) => Tensor,
): Tensor {
  const [frequencyKey, phaseKey, mixKey] = T.splitKey(key, 3);
  const frequencies = T.mul(
    T.randomNormal(frequencyKey, [scaled.shape[1], count]),
    T.sqrt(precisions?.(mixKey) ?? 1),
  );
  return T.mul(
    T.cos(
      T.add(T.matmul(scaled, frequencies), T.mul(T.randomUniform(phaseKey, [count]), 2 * Math.PI)),
    ),
    Math.SQRT2,
  );
}
