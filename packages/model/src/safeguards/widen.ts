// Applies the safeguards to what a regression model predicts.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Scaling } from "../data/scaling";
import type { Law } from "../likelihoods/likelihood";
import { Mixture } from "../predictive/mixture";
import { findUnseenVariance } from "./categories";
import { type HeldOutNoise, NOISE_MULTIPLIERS, weightMultipliers } from "./held-out-noise";
import { computeShortfall, findLogTrust } from "./input-range";
import type { Safeguards } from "./safeguards";

/** A law of the same shape with these moments. Where they are its own, it is unchanged to the bit. */
function matchMoments(law: Law, mean: Tensor, variance: Tensor): Law {
  const stretch = T.sqrt(T.div(variance, law.variance));
  const isUnchanged = T.mul(T.equal(stretch, 1), T.equal(mean, law.mean));
  const toOriginal = (y: Tensor) =>
    T.where(isUnchanged, y, T.add(law.mean, T.div(T.sub(y, mean), stretch)));
  return {
    mean,
    variance,
    logProb: (y) => T.sub(law.logProb(toOriginal(y)), T.log(stretch)),
    cdf: (y) => law.cdf(toOriginal(y)),
  };
}

function concatLaws(laws: readonly Law[]): Law {
  return {
    mean: T.concat(laws.map(({ mean }) => mean)),
    variance: T.concat(laws.map(({ mean, variance }) => T.broadcastTo(variance, mean.shape))),
    logProb: (y) => T.concat(laws.map((law) => law.logProb(y))),
    cdf: (y) => T.concat(laws.map((law) => law.cdf(y))),
  };
}

const gatherOutputs = (noise: readonly HeldOutNoise[], name: keyof HeldOutNoise) =>
  T.tensor(noise.map((output) => output[name]));

/** The rows that are predicted. */
export interface Queried {
  /** Their standardised inputs. */
  readonly x: Tensor;
  /** How the inputs were standardised. */
  readonly inputs: Scaling;
  /** The offset and τ² of each row's group, as n × 2. Without them every row is of a new group. */
  readonly effects?: Tensor;
}

/** Each component comes once for each multiplier of the noise. `added` is further epistemic variance. */
function replaceNoise(
  mixture: Mixture,
  noise: readonly HeldOutNoise[],
  { effects, added }: { effects?: Tensor; added?: Tensor },
): Mixture {
  const { law, latentVariance, weights } = mixture;
  const spread = gatherOutputs(noise, "spread");
  const rescale = (variance: Tensor) => T.add(T.mul(variance, T.square(spread)), added ?? 0);
  const center = effects ? T.add(mixture.mean, T.slice(effects, 0, 1, 1)) : mixture.mean;
  const noiseVariance = effects ? T.slice(effects, 1, 2, 1) : gatherOutputs(noise, "variance");
  const mean = T.add(center, T.mul(T.sub(law.mean, mixture.mean), spread));
  const latent = latentVariance ?? T.zerosLike(mean);
  const varying = T.maximum(T.sub(law.variance, gatherOutputs(noise, "ownVariance")), latent);
  const laws = NOISE_MULTIPLIERS.map((multiplier) =>
    matchMoments(law, mean, T.add(rescale(varying), T.mul(noiseVariance, multiplier))),
  );

  const components = mean.shape[0];
  const shares = weights ?? T.full([components], 1 / components);
  const multiplierWeights = weightMultipliers(noise[0].degreesOfFreedom);
  return new Mixture(
    concatLaws(laws),
    T.concat(laws.map(() => rescale(latent))),
    T.concat(multiplierWeights.map((weight) => T.mul(shares, weight))),
    center,
  );
}

function addEpistemicVariance({ law, latentVariance, weights }: Mixture, added: Tensor): Mixture {
  const widened = matchMoments(law, law.mean, T.add(law.variance, added));
  return new Mixture(widened, T.add(latentVariance ?? 0, added), weights);
}

/** The variance that a mixture lacks, if any row is far from the data or in an unseen category. */
function findAddedVariance(
  getOwn: () => Mixture,
  { noise, range, categories }: Safeguards,
  { x, inputs, effects }: Queried,
): Tensor | undefined {
  const unseen = findUnseenVariance(categories, x, inputs);
  const logTrust = findLogTrust(range, x);
  if (!unseen && !logTrust) return undefined;
  const mixture = noise ? replaceNoise(getOwn(), noise, { effects }) : getOwn();
  const forDistance = range && logTrust ? computeShortfall(range, logTrust, mixture) : 0;
  return T.maximum(T.sub(unseen ?? 0, mixture.epistemicVariance), forDistance);
}

/** A model's own mixture, with its safeguards applied. */
export function widenMixture(own: Mixture, safeguards: Safeguards, rows: Queried): Mixture {
  const added = findAddedVariance(() => own, safeguards, rows);
  const { noise } = safeguards;
  if (noise) return replaceNoise(own, noise, { effects: rows.effects, added });
  return added ? addEpistemicVariance(own, added) : own;
}

/**
 * Drawn functions, as count × n × outputs, moved so that they spread as the widened mixture does.
 *
 * @param getOwn - The model's own mixture at those rows, which is often not needed.
 */
export function widenFunctions(
  functions: Tensor,
  getOwn: () => Mixture,
  { safeguards, rows, key }: { safeguards: Safeguards; rows: Queried; key: Key },
): Tensor {
  const { noise } = safeguards;
  let scaled = functions;
  if (noise) {
    const { mean } = getOwn();
    scaled = T.add(mean, T.mul(T.sub(functions, mean), gatherOutputs(noise, "spread")));
  }
  const added = findAddedVariance(getOwn, safeguards, rows);
  if (!added) return scaled;
  // One draw for all the rows of a function keeps it smooth.
  const [count, , outputs] = functions.shape;
  return T.add(scaled, T.mul(T.sqrt(added), T.randomNormal(key, [count, 1, outputs])));
}
