// Chooses where a fitted network is pinned to its Gaussian process prior, and how far it is trusted.
import type { Fitted, Problem } from "@fsvi/model";
import { getNoiseVariance, mapChunks } from "@fsvi/model/authoring";
import {
  conditionOnReference,
  measureInformation,
  priorReturn,
  StandardKernel,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { groupByKernel } from "./gp-prior";
import type { FittedPrior } from "./prior";

interface NoisyKernel {
  readonly kernel: StandardKernel;
  readonly noiseVariance: number;
}

/** The reference points are chosen among this many training rows. */
const CANDIDATE_ROWS = 10_000;

/** The network is trusted in full wherever there is as much information as at all but this share of the rows. */
const DOUBTED_SHARE = 0.1;

/** In standardised units, where neither the prior nor the likelihood gives a noise. */
const UNKNOWN_NOISE = 0.1;

/** As a share of the prior's variance. It keeps a noiseless covariance well conditioned. */
const MIN_NOISE = 1e-9;

function listKernels(problem: Problem, prior: FittedPrior, fitted: Fitted): NoisyKernel[] {
  const networkNoise = getNoiseVariance(problem.likelihood, fitted.likelihoodParams);
  return groupByKernel(problem).map(({ unit, knownNoise }, i) => {
    const kernel = new StandardKernel((prior.kernels ?? [])[i], problem.inputs, unit);
    const noiseVariance = knownNoise
      ? 1 / T.mean(T.div(1, knownNoise)).item()
      : (prior.noiseVariances?.[i] ?? (networkNoise ? T.mean(networkNoise).item() : UNKNOWN_NOISE));
    const floor = MIN_NOISE * T.mean(kernel.diagonal(problem.x)).item();
    return { kernel, noiseVariance: Math.max(noiseVariance, floor, Number.EPSILON) };
  });
}

function measureInformationAt(x: Tensor, points: Tensor, { kernel, noiseVariance }: NoisyKernel) {
  const { evaluate } = conditionOnReference(kernel, points, noiseVariance);
  const measure = T.jit((rows: Tensor) => evaluate(rows).information);
  return Array.from(mapChunks(x, 4 * points.shape[0], measure).data());
}

/** The information at each point from all the others. Its variance given them is 1 / (K + σ² I)⁻¹ᵢᵢ − σ². */
function measureLeaveOneOut(points: Tensor, { kernel, noiseVariance }: NoisyKernel) {
  const precision = T.factorize(T.addDiagonal(kernel.gram(points), noiseVariance)).inverse();
  const variance = T.sub(T.div(1, T.diagonal(precision)), noiseVariance);
  const prior = kernel.diagonal(points);
  return Array.from(measureInformation(prior, T.maximum(T.sub(prior, variance), 0)).data());
}

/** Three quarters at random, and then the rows of which those say least, so that rare kinds of row are not lost. */
function chooseRows(candidates: Tensor, size: number, prior: NoisyKernel): number[] {
  const rows = Array.from({ length: candidates.shape[0] }, (_, i) => i);
  if (rows.length <= size) return rows;
  const random = Math.ceil(0.75 * size);
  const information = measureInformationAt(candidates, T.slice(candidates, 0, random), prior);
  const others = rows.slice(random).sort((a, b) => information[a] - information[b]);
  return [...rows.slice(0, random), ...others.slice(0, size - random)];
}

function findEnoughInformation(points: Tensor, others: Tensor, prior: NoisyKernel): number {
  const information = [
    ...measureLeaveOneOut(points, prior),
    ...(others.shape[0] > 0 ? measureInformationAt(others, points, prior) : []),
  ].sort((a, b) => a - b);
  return Math.max(information[Math.floor(DOUBTED_SHARE * information.length)], Number.EPSILON);
}

/**
 * Shrinks each row of logits to at most the prior's deviation. Separable classes let a network's logits grow
 * without bound, and the prior would carry that confidence far from the data.
 */
function limitLogits(logits: Tensor, priorVariance: Tensor): Tensor {
  const ratio = T.div(T.mean(T.square(logits), 1), T.maximum(priorVariance, Number.EPSILON));
  return T.div(logits, T.expandDims(T.sqrt(T.maximum(ratio, 1)), 1));
}

/**
 * Makes a fitted network return to its prior away from the training rows. It stays as it is for images, and
 * unless the prior has a kernel for each function, with random features to draw from.
 *
 * @param size - The most reference points.
 */
export function addPriorReturn(
  fitted: Fitted,
  problem: Problem,
  { prior, size, key }: { prior: FittedPrior; size: number; key: Key },
): Fitted {
  const { x } = problem;
  if (size === 0 || x.rank > 2 || !prior.kernels?.every(({ features }) => features)) return fitted;
  const [shuffleKey, drawKey] = T.splitKey(key);
  const order = T.randomPermutation(shuffleKey, x.shape[0]);
  const candidates = T.gather(x, T.slice(order, 0, Math.min(x.shape[0], CANDIDATE_ROWS)));
  const kernels = listKernels(problem, prior, fitted);

  const chosen = new Set(chooseRows(candidates, size, kernels[0]));
  const points = T.gather(candidates, [...chosen]);
  const unchosen = Array.from({ length: candidates.shape[0] }, (_, i) => i).filter(
    (row) => !chosen.has(row),
  );
  const others = T.gather(candidates, T.tensor(unchosen, { dtype: "int32" }));
  const { representation } = fitted;
  const means = T.mean(T.cast(representation.latent(points, true).mean, "float64"), 0);
  const reference = {
    priors: kernels.map((kernel) => ({
      ...kernel,
      enoughInformation: findEnoughInformation(points, others, kernel),
    })),
    points,
    values: problem.classes ? limitLogits(means, kernels[0].kernel.diagonal(points)) : means,
    low: T.min(x, 0),
    high: T.max(x, 0),
    key: drawKey,
  };
  return { ...fitted, representation: priorReturn(representation, reference) };
}
