// Chooses a kernel, its scale and the noise variance by leave-one-out cross-validation.
import type { Work } from "@fsvi/model/authoring";
import type { StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { type HeuristicLink, heuristicLogits } from "../common/links";

export interface KernelChoice {
  readonly kernel: StandardKernel;
  /** What multiplies the kernel. */
  readonly scale: number;
  readonly noiseVariance: number;
  /** Twice the mean negative log density of the leave-one-out predictions, up to a constant. */
  readonly loss: number;
  /** Each row's leave-one-out prediction, as n × columns. */
  readonly mean: Tensor;
  /** The variance of its target under that prediction, as n × 1. */
  readonly variance: Tensor;
}

/** The noise variances that are tried, as shares of the kernel's mean diagonal. */
const NOISE_SHARES = Array.from({ length: 20 }, (_, i) => 10 ** (-8 + i / 2));

/**
 * Scores every noise share with one eigendecomposition. With C = K + noise, row i has the leave-one-out variance
 * 1 / (C⁻¹)ᵢᵢ and the error (C⁻¹y)ᵢ times that. The best scale of C then has a closed form.
 *
 * @param y - n × groups × columns. The columns of a group share their scale and noise.
 */
const scoreNoiseShares = T.jit((gram: Tensor, y: Tensor) => {
  const shareCount = NOISE_SHARES.length;
  const meanDiagonal = T.add(T.mean(T.diagonal(gram)), 1e-300);
  const { values, vectors } = T.eigh(T.div(gram, meanDiagonal));
  const noises = T.tensor(NOISE_SHARES.map((share) => [share]));
  const inverseValues = T.div(1, T.add(T.relu(values), noises));

  const inverseDiagonals = T.matmul(inverseValues, T.transpose(T.square(vectors)));
  const variances = T.reshape(T.div(1, inverseDiagonals), [shareCount, -1, 1, 1]);
  const rotatedTargets = T.matmul(T.transpose(vectors), T.reshape(y, [y.shape[0], -1]));
  const weights = T.matmul(vectors, T.mul(T.expandDims(inverseValues, 2), rotatedTargets));
  const errors = T.mul(T.reshape(weights, [shareCount, ...y.shape]), variances);

  const scales = T.maximum(T.mean(T.div(T.square(errors), variances), [1, 3]), 1e-8);
  const losses = T.add(T.log(scales), T.mean(T.log(variances), [1, 3]));
  return { meanDiagonal, errors, variances, scales, losses };
});

/** The index of the first smallest finite value, or undefined if none is finite. */
function findSmallest(values: readonly number[]): number | undefined {
  const finite = values.filter(Number.isFinite);
  return finite.length > 0 ? values.indexOf(Math.min(...finite)) : undefined;
}

/** A later kernel must be better by this much, so that rounding does not choose between equals. */
const MIN_IMPROVEMENT = 1e-6;

/**
 * Returns the best choice for each group of targets. A kernel whose values overflow is passed over.
 *
 * @param y - n × groups × columns.
 */
export function* searchKernels(
  kernels: readonly StandardKernel[],
  x: Tensor,
  y: Tensor,
): Work<KernelChoice[]> {
  const groups = y.shape[1];
  const best = new Array<KernelChoice | undefined>(groups).fill(undefined);
  for (const [step, kernel] of kernels.entries()) {
    yield { phase: "choosing the kernel", step, steps: kernels.length };
    const gram = T.jit(() => kernel.gram(x))();
    if (!Number.isFinite(T.sum(gram).item())) continue;
    const { meanDiagonal, errors, variances, scales, losses } = scoreNoiseShares(gram, y);
    const lossesByGroup = T.transpose(losses).toArray<number[][]>();
    for (let group = 0; group < groups; group++) {
      const noiseIndex = findSmallest(lossesByGroup[group]);
      if (noiseIndex === undefined) continue;
      const loss = lossesByGroup[group][noiseIndex];
      const bestLoss = best[group]?.loss ?? Infinity;
      if (loss >= bestLoss - MIN_IMPROVEMENT) continue;
      const scale = scales.toArray<number[][]>()[noiseIndex][group];
      best[group] = {
        kernel,
        loss,
        scale: scale / meanDiagonal.item(),
        noiseVariance: scale * NOISE_SHARES[noiseIndex],
        mean: T.gather(T.sub(y, T.gather(errors, noiseIndex)), group, 1),
        variance: T.mul(T.squeeze(T.gather(variances, noiseIndex), 2), scale),
      };
    }
  }
  if (best.every((choice) => choice !== undefined)) return best;
  throw new T.NumericalError(
    "No kernel of nngp has a finite leave-one-out loss. Lower depths or weightVariances, and keep standardize on.",
  );
}

const TEMPERATURES = Array.from({ length: 33 }, (_, i) => 10 ** (-3 + i / 8));

/** The temperature under which the leave-one-out predictions give the one-hot `labels` the highest likelihood. */
export function calibrateTemperature(
  type: HeuristicLink["type"],
  { mean, variance }: KernelChoice,
  labels: Tensor,
): number {
  // A link's temperature is a plain number, so the traced one is applied to the link's inputs.
  const link = { type, noiseVariance: 0, temperature: 1 };
  const computeLoss = T.jit((temperature: Tensor) => {
    const logits =
      type === "softmax"
        ? heuristicLogits(link, T.div(mean, T.sqrt(temperature)), 0)
        : heuristicLogits(link, mean, T.mul(variance, temperature));
    return T.neg(T.sum(T.mul(T.logSoftmax(logits), labels)));
  });
  const losses = TEMPERATURES.map((temperature) => computeLoss(T.scalar(temperature)).item());
  const bestIndex = findSmallest(losses);
  if (bestIndex === undefined)
    throw new T.NumericalError("No temperature gives the labels a finite loss. Set temperature.");
  return TEMPERATURES[bestIndex];
}
