// A network's posterior, as a density that the samplers take.
import {
  type Batch,
  type LayerWeights,
  type Likelihood,
  type LikelihoodParams,
  logLikelihood,
  type PriorCoordinates,
  type WeightLaw,
  type Weights,
} from "@fsvi/model";
import { expectedNll, type NetworkSetup, sumOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** Each layer's coordinates by its name, and under {@link NOISE} any parameters of the likelihood that are sampled. */
export type Position = Readonly<Record<string, LayerWeights | LikelihoodParams>>;

const NOISE = "(likelihood)";

export interface Member {
  readonly weights: Weights;
  readonly noise: LikelihoodParams;
}

export interface Target {
  readonly setup: NetworkSetup;
  positionOf(member: Member): Position;
  memberAt(position: Position): Member;
  /** With a key, estimated on a random batch. */
  logDensity(position: Position, key?: Key, hyperparameters?: Tensor): Tensor;
  drawHyperparameters?(position: Position, key: Key): Tensor;
}

/** Rows drawn with replacement, or all of them if there is no key or they are no more than `size`. */
export function batchOf({ data }: NetworkSetup, size: number, key?: Key): Batch {
  const total = data.x.shape[0];
  const rows = key && size < total ? T.randomInt(key, total, [size]) : undefined;
  const { x, y } = rows ? T.treeMap((all) => T.gather(all, rows), data) : data;
  return { x, y, total, weights: T.full([x.shape[0]], 1 / x.shape[0], y.dtype) };
}

export const scaledLogLikelihood = (
  { likelihood }: NetworkSetup,
  noise: LikelihoodParams,
  f: Tensor,
  batch: Batch,
): Tensor => T.mul(T.cast(expectedNll(likelihood, noise, f, batch), "float64"), -batch.total);

export const coordinatesOf = (law: WeightLaw): PriorCoordinates =>
  law.coordinates ?? { toWeights: (c) => c, fromWeights: (w) => w, logDensity: law.logDensity };

/** A parameter that the user has fixed has no gradient. */
export function freeNames(
  likelihood: Likelihood,
  noise: LikelihoodParams,
  targets: Tensor,
  latents: number,
): string[] {
  if (Object.keys(noise).length === 0) return [];
  const y = T.slice(targets, 0, 1);
  const f = T.full([1, latents], Math.E, targets.dtype);
  const gradient = T.jit(
    T.grad((params: LikelihoodParams) => T.sum(logLikelihood(likelihood, params, f, y))),
  )(noise);
  return Object.keys(noise).filter((name) => gradient[name].data().some((slope) => slope !== 0));
}

/** Of the Gaussian prior on a sampled parameter of the likelihood, such as log σ², around its usual start. */
const NOISE_DEVIATION = 2;

export const noiseLogPrior = (noise: LikelihoodParams, start: LikelihoodParams): Tensor[] =>
  Object.keys(noise).map((name) =>
    T.mul(T.square(T.sub(noise[name], start[name])), -0.5 / NOISE_DEVIATION ** 2),
  );

interface Choices {
  readonly batchSize?: number;
  /** Holds the likelihood's parameters at these. */
  readonly noise?: LikelihoodParams;
  /** Of the position. Defaults to the network's. */
  readonly dtype?: T.FloatType;
}

export function networkTarget(setup: NetworkSetup, law: WeightLaw, choices: Choices = {}): Target {
  const { architecture } = setup;
  const { batchSize = Infinity, dtype = architecture.dtype, noise: fixed = setup.noise } = choices;
  const { toWeights, fromWeights, logDensity: logPrior, drawHyperparameters } = coordinatesOf(law);
  const free = choices.noise
    ? []
    : freeNames(setup.likelihood, setup.noise, setup.data.y, architecture.outputs);
  const freeOf = (noise: LikelihoodParams) =>
    Object.fromEntries(free.map((name) => [name, noise[name]]));
  const inDtype = <Tree>(tree: Tree, to: T.FloatType) =>
    T.treeMap((leaf) => T.cast(leaf, to), tree);
  const layersOf = ({ [NOISE]: sampled, ...layers }: Position) => layers as Weights;
  const memberAt = (position: Position): Member =>
    inDtype(
      { weights: toWeights(layersOf(position)), noise: { ...fixed, ...position[NOISE] } },
      architecture.dtype,
    );

  return {
    setup,
    memberAt,
    positionOf: T.jit(({ weights, noise }: Member): Position =>
      inDtype(
        { ...fromWeights(weights), ...(free.length > 0 && { [NOISE]: freeOf(noise) }) },
        dtype,
      ),
    ),
    logDensity(position, key, hyperparameters) {
      const { weights, noise } = memberAt(position);
      const batch = batchOf(setup, batchSize, key);
      const fit = scaledLogLikelihood(
        setup,
        noise,
        architecture.applyToBatch(weights, batch.x).output,
        batch,
      );
      return sumOf([
        fit,
        logPrior(layersOf(position), hyperparameters),
        noiseLogPrior(freeOf(noise), fixed),
      ]);
    },
    drawHyperparameters:
      drawHyperparameters && ((position, key) => drawHyperparameters(layersOf(position), key)),
  };
}
