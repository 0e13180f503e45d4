// Random Fourier features (Rahimi and Recht, 2007), of kernels that mix RBF ones over their lengthscale.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/**
 * n × count features √2 cos(ω·x + φ).
 *
 * @param scaled - Inputs, divided by their lengthscales.
 * @param drawPrecisions - Draws the inverse squared lengthscale of each feature's own RBF kernel. By default 1.
 */
export function drawFourierFeatures(
  scaled: Tensor,
  count: number,
  key: Key,
  drawPrecisions?: (key: Key) => Tensor,
): Tensor {
  const [frequencyKey, phaseKey, mixKey] = T.splitKey(key, 3);
  const normals = T.randomNormal(frequencyKey, [scaled.shape[1], count]);
  const frequencies = T.mul(normals, T.sqrt(drawPrecisions?.(mixKey) ?? 1));
  const phases = T.mul(T.randomUniform(phaseKey, [count]), 2 * Math.PI);
  return T.mul(T.cos(T.add(T.matmul(scaled, frequencies), phases)), Math.SQRT2);
}
