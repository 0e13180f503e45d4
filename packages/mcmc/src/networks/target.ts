// A network's posterior, as a log density that the samplers take.
import type {
  Batch,
  LayerWeights,
  LikelihoodParams,
  PriorCoordinates,
  WeightLaw,
  Weights,
} from "@fsvi/model";
import { expectedNll, type NetworkSetup } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { findFreeParams, likelihoodLogPrior, pickParams } from "../likelihood-params";

/** Each layer's coordinates by its name, and under {@link LIKELIHOOD} any parameters of the likelihood that are sampled. */
export type Position = Readonly<Record<string, LayerWeights | LikelihoodParams>>;

const LIKELIHOOD = "(likelihood)";

export interface NetworkParams {
  readonly weights: Weights;
  /** The parameters of the likelihood. */
  readonly noise: LikelihoodParams;
}

export interface NetworkTarget {
  readonly setup: NetworkSetup;
  toPosition(params: NetworkParams): Position;
  toParams(position: Position): NetworkParams;
  /** With a key it is estimated on a random batch. `hyperparameters` are those of a hierarchical prior. */
  logDensity(position: Position, key?: Key, hyperparameters?: Tensor): Tensor;
  /** The Gibbs step of a hierarchical prior. */
  drawHyperparameters?(position: Position, key: Key): Tensor;
}

/** Draws rows with replacement. It takes all of them if there is no key, or if they are no more than `size`. */
export function drawBatch({ data }: NetworkSetup, size: number, key?: Key): Batch {
  const total = data.x.shape[0];
  let { x, y } = data;
  if (key && size < total) {
    const rows = T.randomInt(key, total, [size]);
    x = T.gather(x, rows);
    y = T.gather(y, rows);
  }
  return { x, y, total, weights: T.full([x.shape[0]], 1 / x.shape[0], y.dtype) };
}

/** The log likelihood of a batch, scaled up to all the rows. */
export function scaledLogLikelihood(
  { likelihood }: NetworkSetup,
  noise: LikelihoodParams,
  outputs: Tensor,
  batch: Batch,
): Tensor {
  const meanNll = T.cast(expectedNll(likelihood, noise, outputs, batch), "float64");
  return T.mul(meanNll, -batch.total);
}

/** The coordinates in which the chains move: the prior's own if it has some, and otherwise the weights. */
const chooseCoordinates = (prior: WeightLaw): PriorCoordinates =>
  prior.coordinates ?? {
    toWeights: (coordinates) => coordinates,
    fromWeights: (weights) => weights,
    logDensity: prior.logDensity,
  };

const castTree = <Tree>(tree: Tree, dtype: T.FloatType) =>
  T.treeMap((leaf) => T.cast(leaf, dtype), tree);

const omitLikelihood = ({ [LIKELIHOOD]: sampled, ...layers }: Position) => layers as Weights;

interface TargetOptions {
  /** Defaults to all the rows. */
  readonly batchSize?: number;
  /** Holds the likelihood's parameters at these values. By default those that are free are sampled. */
  readonly fixedNoise?: LikelihoodParams;
  /** The dtype of a position. Defaults to the network's. */
  readonly dtype?: T.FloatType;
}

export function createNetworkTarget(
  setup: NetworkSetup,
  prior: WeightLaw,
  options: TargetOptions = {},
): NetworkTarget {
  const { architecture, likelihood, data } = setup;
  const { batchSize = Infinity, dtype = architecture.dtype, fixedNoise } = options;
  const coordinates = chooseCoordinates(prior);
  const { toWeights, fromWeights, logDensity: logPrior, drawHyperparameters } = coordinates;
  const initialNoise = fixedNoise ?? setup.likelihoodParams;
  const sampledNames = fixedNoise
    ? []
    : findFreeParams(likelihood, setup.likelihoodParams, data.y, architecture.outputs);

  function toParams(position: Position): NetworkParams {
    const weights = toWeights(omitLikelihood(position));
    const noise = { ...initialNoise, ...position[LIKELIHOOD] };
    return castTree({ weights, noise }, architecture.dtype);
  }
  function toPosition({ weights, noise }: NetworkParams): Position {
    const layers = fromWeights(weights);
    if (sampledNames.length === 0) return castTree(layers, dtype);
    return castTree({ ...layers, [LIKELIHOOD]: pickParams(noise, sampledNames) }, dtype);
  }
  function logDensity(position: Position, key?: Key, hyperparameters?: Tensor): Tensor {
    const { weights, noise } = toParams(position);
    const batch = drawBatch(setup, batchSize, key);
    const { output } = architecture.applyToBatch(weights, batch.x);
    return T.treeSum([
      scaledLogLikelihood(setup, noise, output, batch),
      logPrior(omitLikelihood(position), hyperparameters),
      likelihoodLogPrior(pickParams(noise, sampledNames), initialNoise),
    ]);
  }

  return {
    setup,
    toParams,
    toPosition: T.jit(toPosition),
    logDensity,
    drawHyperparameters: drawHyperparameters
      ? (position, key) => drawHyperparameters(omitLikelihood(position), key)
      : undefined,
  };
}
