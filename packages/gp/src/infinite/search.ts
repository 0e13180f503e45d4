// Choosing a kernel, its scale and the noise by how well each row is predicted from the others.
import type { Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { heuristicLogits, type Link } from "../common/links";
import type { StandardKernel } from "../common/standard-kernel";

export interface Choice {
  readonly kernel: StandardKernel;
  /** What multiplies it. */
  readonly scale: number;
  readonly noiseVariance: number;
  readonly loss: number;
  /** Each row's prediction from the others, and the variance of its target. */
  readonly mean: Tensor;
  readonly variance: Tensor;
}

/** As shares of the kernel's mean diagonal. */
const NOISES = Array.from({ length: 20 }, (_, i) => 10 ** (-8 + i / 2));

/** One eigendecomposition serves every noise, and the best scale has a closed form. `y` is n × groups × columns. */
const scored = T.jit((gram: Tensor, y: Tensor) => {
  const level = T.add(T.mean(T.diagonal(gram)), 1e-300);
  const { values, vectors } = T.eigh(T.div(gram, level));
  const inverses = T.div(1, T.add(T.relu(values), T.tensor(NOISES.map((noise) => [noise]))));
  const variance = T.reshape(T.div(1, T.matmul(inverses, T.transpose(T.square(vectors)))), [
    NOISES.length,
    -1,
    1,
    1,
  ]);
  const rotated = T.mul(
    T.expandDims(inverses, 2),
    T.matmul(T.transpose(vectors), T.reshape(y, [y.shape[0], -1])),
  );
  const errors = T.mul(
    T.reshape(T.matmul(vectors, rotated), [NOISES.length, ...y.shape]),
    variance,
  );
  const scales = T.maximum(T.mean(T.div(T.square(errors), variance), [1, 3]), 1e-8);
  return {
    level,
    errors,
    variance,
    scales,
    losses: T.add(T.log(scales), T.mean(T.log(variance), [1, 3])),
  };
});

/** The best choice for each group of targets. */
export function* search(kernels: readonly StandardKernel[], x: Tensor, y: Tensor): Work<Choice[]> {
  const best: Choice[] = [];
  for (const [step, kernel] of kernels.entries()) {
    yield { phase: "choosing the kernel", step, steps: kernels.length };
    const { level, errors, variance, scales, losses } = scored(T.jit(() => kernel.gram(x))(), y);
    T.transpose(losses)
      .toArray<number[][]>()
      .forEach((own, group) => {
        const loss = Math.min(...own);
        const at = own.indexOf(Math.min(...own));
        // Where nothing tells them apart, rounding must not choose.
        if (best[group] && !(loss < best[group].loss - 1e-6)) return;
        const scale = scales.toArray<number[][]>()[at][group];
        const mean = T.gather(T.sub(y, T.gather(errors, at)), group, 1);
        best[group] = {
          kernel,
          loss,
          scale: scale / level.item(),
          noiseVariance: scale * NOISES[at],
          mean,
          variance: T.mul(T.squeeze(T.gather(variance, at), 2), scale),
        };
      });
  }
  return best;
}

const TEMPERATURES = Array.from({ length: 33 }, (_, i) => 10 ** (-3 + i / 8));

/** The link whose temperature gives those predictions the highest likelihood. */
export function calibratedLink(
  type: "argmax" | "pairwise" | "softmax",
  { mean, variance, noiseVariance }: Choice,
  labels: Tensor,
  given?: number,
): Link {
  const lossAt = T.jit((temperature: Tensor) => {
    const [center, spread] =
      type === "softmax"
        ? [T.div(mean, T.sqrt(temperature)), 0]
        : [mean, T.mul(variance, temperature)];
    return T.neg(
      T.sum(
        T.mul(
          T.logSoftmax(heuristicLogits({ type, noiseVariance: 0, temperature: 1 }, center, spread)),
          labels,
        ),
      ),
    );
  });
  const losses = given
    ? []
    : TEMPERATURES.map((temperature) => lossAt(T.scalar(temperature)).item());
  return {
    type,
    noiseVariance,
    temperature: given ?? TEMPERATURES[losses.indexOf(Math.min(...losses))],
  };
}
