// The transformation stage of fvimc: fits a map under which the variational functions look like the sampled ones.
import {
  adam,
  type Architecture,
  type FitContext,
  type MeanField,
  train,
  type Weights,
} from "@fsvi/model";
import { linearize, renamePhase } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { initMap, invertMap, type MapKind, type PointwiseMap } from "./maps";
import { factorWithJitter, gaussianLogDensity, type MeasurementSet } from "./measurements";

/** The Gaussian of the linearised variational network at some inputs, and the chain's functions there. */
export interface MapTrainingSet extends MeasurementSet {
  /** draws × M × latents. */
  readonly sampled: Tensor;
}

/** A linearised covariance is singular once the points outnumber the weights, and nearly so long before. */
const JITTER = 0.01;

/** The weight of the mean squared distance by which values lie outside a map's range. */
const RANGE_PENALTY = 1e4;

/** @param samples - The chain's weights, stacked along a first axis. */
export function buildMapTrainingSet(
  architecture: Architecture,
  q: MeanField,
  samples: Weights,
  x: Tensor,
): MapTrainingSet {
  const linearized = linearize(architecture, q.mean, x);
  const variances = T.treeMap((leaf) => T.exp(leaf), q.logVariance);
  const sampled = T.mapSequentially((weights: Weights) => architecture.apply(weights, x), samples);
  return {
    x,
    mean: T.expandDims(T.transpose(T.cast(linearized.output, "float64")), 2),
    factor: factorWithJitter(linearized.covariance(variances), JITTER),
    sampled: T.cast(sampled, "float64"),
  };
}

/** The sampled functions' penalised negative log likelihood per value, up to a constant, and how far they leave the map's range. */
function scoreMap(
  map: PointwiseMap,
  network: Architecture,
  set: MapTrainingSet,
): { loss: Tensor; maxExcess: Tensor } {
  const { f, logSlope, excess } = invertMap(map, network, set.sampled, set.x);
  const logDensity = T.div(gaussianLogDensity(set, f), set.mean.size);
  const nll = T.neg(T.add(logDensity, T.mean(logSlope)));
  const penalty = T.mul(T.mean(T.square(excess)), RANGE_PENALTY);
  return { loss: T.add(nll, penalty), maxExcess: T.max(excess) };
}

/**
 * Fits a map of each kind, and gives the best on a validation set; or none, if none beats the identity there.
 *
 * @param sets - Stacked along a first axis. The first is the validation set, and the rest are for training.
 */
export async function fitMap(
  sets: MapTrainingSet,
  network: Architecture,
  { kinds, steps }: { kinds: readonly MapKind[]; steps: number },
  { key, monitor }: FitContext,
): Promise<PointwiseMap | undefined> {
  const selectSet = (index: Tensor | number) => T.treeMap((leaf) => T.gather(leaf, index), sets);
  const validate = T.jit((map: PointwiseMap) => scoreMap(map, network, selectSet(0)));
  function trainingLoss(map: PointwiseMap, _batch: unknown, stepKey: Key): Tensor {
    const index = T.add(T.randomInt(stepKey, sets.x.shape[0] - 1, []), 1);
    const { loss } = scoreMap(map, network, selectSet(index));
    // A narrow Gaussian makes the loss span many orders of magnitude. This compresses it, and keeps its optimum.
    return T.mul(T.sign(loss), T.log1p(T.abs(loss)));
  }
  // The loss draws its own sets, so the trainer gets one placeholder row.
  const data = { x: T.zeros([1, 1]), y: T.zeros([1, 1]) };
  const optimizer = adam({ learningRate: 0.003 });
  const settings = { steps, batchSize: 1, optimizer, validationFraction: 0, patience: 1 };
  const range = 3 * Math.max(T.max(T.abs(sets.sampled)).item(), 1);
  const [initKey, trainKey] = T.splitKey(key);

  const identity = initMap("linear", network, range, initKey);
  let bestLoss = validate(identity).loss.item();
  let bestMap: PointwiseMap | undefined;
  for (const kind of kinds) {
    const { params: map } = await train(
      { params: initMap(kind, network, range, initKey), data, loss: trainingLoss },
      settings,
      { key: trainKey, monitor: renamePhase(monitor, `fitting a ${kind} map`) },
    );
    const { loss, maxExcess } = validate(map);
    if (maxExcess.item() === 0 && loss.item() < bestLoss) {
      bestMap = map;
      bestLoss = loss.item();
    }
  }
  return bestMap;
}
