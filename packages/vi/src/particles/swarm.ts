// Several networks as one tree of tensors, with the members first, so that a step is one batched program.
import {
  type Architecture,
  type Batch,
  type FitContext,
  type Fitted,
  type LikelihoodParams,
  type Network,
  train,
  type TrainingSettings,
  type Weights,
  weightSamples,
} from "@fsvi/model";
import {
  additiveNoise,
  count,
  expectedNll,
  isTrained,
  networkOptions,
  type NetworkSetup,
  scoreHeldOut,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { flowOption } from "./flows";

export const particleOptions = {
  ...networkOptions({ steps: 4000, batchSize: 100, network: { hidden: [50] } }),
  particles: count.max(1000).default(20).describe("n, the networks that move together."),
  flow: flowOption,
};

/** Identical members would never part, so those of a trained network start a hundredth of its weights' size apart. */
export function initMembers(
  architecture: Architecture,
  network: Network,
  members: number,
  key: Key,
): Weights {
  return T.vmap((own: Key) => {
    const weights = architecture.init(own);
    let leaf = 0;
    const nudged = (w: Tensor) =>
      T.add(
        w,
        T.mul(
          T.randomNormal(T.foldIn(own, leaf++), w.shape, architecture.dtype),
          T.mul(T.sqrt(T.mean(T.square(w))), 0.01),
        ),
      );
    return isTrained(network) ? T.treeMap(nudged, weights) : weights;
  })(T.splitKeys(key, members));
}

export const membersOf = (
  { architecture, settled }: NetworkSetup,
  weights: Weights,
): ReturnType<typeof weightSamples> =>
  weightSamples(architecture, weights, T.vmap((own: Weights) => settled(own).statistics)(weights));

/** Each member's outputs on the batch and then on further inputs, under the batch's statistics. */
export function outputsOf(
  architecture: Architecture,
  weights: Weights,
  batch: Tensor,
  further?: Tensor,
): Tensor {
  const x = further ? T.concat([batch, T.cast(further, batch.dtype)]) : batch;
  return T.vmap((own: Weights) =>
    architecture.withStatistics(architecture.applyToBatch(own, batch).statistics).apply(own, x),
  )(weights);
}

interface Swarm {
  readonly weights: Weights;
  /** Each member's own, as members × 1 × outputs. */
  readonly noise: LikelihoodParams;
}

export interface Motion {
  /** Further inputs that a step looks at. */
  further?(batch: Batch, key: Key): Tensor;
  /**
   * The way up the posterior for each member's weights.
   *
   * @param f - The outputs at all those inputs.
   * @param logLikelihood - Of such outputs, scaled to all the data and summed over the members.
   * @param pullback - From a direction in the outputs to one in the weights.
   */
  ascent(step: {
    weights: Weights;
    batch: Batch;
    further?: Tensor;
    f: Tensor;
    logLikelihood(f: Tensor): Tensor;
    pullback(u: Tensor): Weights;
    key: Key;
  }): Weights;
}

/** −log of InvGamma(1, 0.1) at the noise's deviation, as in the authors' code. */
const noiseEnergy = (variance: Tensor) =>
  T.sum(T.add(T.log(variance), T.div(0.1, T.sqrt(variance))));

export async function fitSwarm(
  setup: NetworkSetup,
  motion: Motion,
  options: TrainingSettings & { network: Network; particles: number },
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const { architecture, likelihood, data } = setup;
  const { particles } = options;
  const [initKey, trainKey] = T.splitKey(key);
  const nllOf = (noise: LikelihoodParams, f: Tensor, batch: Batch) =>
    expectedNll(likelihood, noise, T.slice(f, 0, batch.weights.size, 1), batch);
  const furtherAt = (batch: Batch, stepKey: Key) => motion.further?.(batch, T.foldIn(stepKey, 0));

  const { params, diagnostics } = await train<Swarm>(
    {
      params: {
        weights: initMembers(architecture, options.network, particles, initKey),
        noise: T.treeMap((leaf) => T.broadcastTo(leaf, [particles, 1, leaf.size]), setup.noise),
      },
      data,
      loss: ({ weights, noise }, batch, stepKey) =>
        nllOf(noise, outputsOf(architecture, weights, batch.x, furtherAt(batch, stepKey)), batch),
      direction({ weights, noise }, batch, stepKey) {
        const further = furtherAt(batch, stepKey);
        const [f, pullback] = T.vjp(
          (all: Weights) => outputsOf(architecture, all, batch.x, further),
          weights,
        );
        const logLikelihood = (at: Tensor, own = noise) =>
          T.mul(nllOf(own, at, batch), -particles * batch.total);
        const ascent = motion.ascent({
          weights,
          batch,
          further,
          f,
          logLikelihood,
          pullback,
          key: T.foldIn(stepKey, 1),
        });
        const noiseLoss = (own: LikelihoodParams) => {
          const variance = additiveNoise(likelihood, own);
          return T.div(
            T.sub(variance ? noiseEnergy(variance) : 0, logLikelihood(f, own)),
            batch.total,
          );
        };
        return {
          weights: T.treeMap((u) => T.div(u, -batch.total), ascent),
          noise: T.grad(noiseLoss)(noise),
        };
      },
      validate({ weights, noise }, batch) {
        const scored = scoreHeldOut(membersOf(setup, weights), likelihood, noise, batch);
        return { params: { weights, noise: scored.noise }, loss: scored.loss };
      },
    },
    options,
    { key: trainKey, monitor },
  );
  const likelihoodParams = T.treeMap(
    (leaf) => (leaf.rank === 3 ? T.squeeze(leaf, 1) : leaf),
    params.noise,
  );
  return { representation: membersOf(setup, params.weights), likelihoodParams, diagnostics };
}
