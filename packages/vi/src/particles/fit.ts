// The training loop of the particle methods. Each particle is a network with its own noise.
import {
  type Batch,
  type FitContext,
  type Fitted,
  type LikelihoodParams,
  type Network,
  train,
  type TrainingSettings,
  type Weights,
} from "@fsvi/model";
import {
  expectedNll,
  getNoiseVariance,
  networkOptions,
  type NetworkSetup,
  scoreHeldOut,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { applyMembers, initMembers, representMembers } from "../common/members";
import { flowSchema } from "./flows";

export const particleOptions = {
  ...networkOptions({ steps: 4000, batchSize: 100, network: { hidden: [50] } }),
  particles: z
    .int()
    .positive()
    .max(1000)
    .default(20)
    .describe("n, the number of particles. Each is a network."),
  flow: flowSchema.default("svgd").describe("The update rule. All four are deterministic."),
};

interface Particles {
  /** With the particles on the first axis. */
  readonly weights: Weights;
  /** particles × 1 × outputs. */
  readonly likelihoodParams: LikelihoodParams;
}

/** What one step of a particle method is computed from. */
export interface ParticleStep {
  readonly weights: Weights;
  readonly batch: Batch;
  readonly contextX?: Tensor;
  /** At the batch and then at the context points, as particles × rows × latents. */
  readonly outputs: Tensor;
  /** Of such outputs, scaled up to all the data and summed over the particles. */
  logLikelihood(outputs: Tensor): Tensor;
  /** The vector-Jacobian product, from a direction in the outputs to one in the weights. */
  pullback(direction: Tensor): Weights;
  readonly key: Key;
}

export interface ParticleUpdate {
  /** Draws unlabelled inputs, if a step uses any. */
  drawContext?(key: Key): Tensor;
  /** The direction in which each particle's weights ascend the log posterior. */
  computeAscent(step: ParticleStep): Weights;
}

/** −log InvGamma(σ; 1, 0.1), the prior on the noise's standard deviation in the authors' code. */
const noisePriorEnergy = (variance: Tensor) =>
  T.sum(T.add(T.log(variance), T.div(0.1, T.sqrt(variance))));

export async function fitParticles(
  setup: NetworkSetup,
  update: ParticleUpdate,
  options: TrainingSettings & { network: Network; particles: number },
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const { architecture, likelihood, data } = setup;
  const { particles } = options;
  const [initKey, trainKey] = T.splitKey(key);

  const drawContext = (stepKey: Key) => update.drawContext?.(T.foldIn(stepKey, 0));
  const computeNll = (likelihoodParams: LikelihoodParams, outputs: Tensor, batch: Batch) =>
    expectedNll(likelihood, likelihoodParams, T.slice(outputs, 0, batch.weights.size, 1), batch);
  const computeLogLikelihood = (
    likelihoodParams: LikelihoodParams,
    outputs: Tensor,
    batch: Batch,
  ) => T.mul(computeNll(likelihoodParams, outputs, batch), -particles * batch.total);

  // The negative log posterior of the noise, per row.
  function computeNoiseLoss(
    likelihoodParams: LikelihoodParams,
    outputs: Tensor,
    batch: Batch,
  ): Tensor {
    const variance = getNoiseVariance(likelihood, likelihoodParams);
    const priorEnergy = variance ? noisePriorEnergy(variance) : 0;
    return T.div(
      T.sub(priorEnergy, computeLogLikelihood(likelihoodParams, outputs, batch)),
      batch.total,
    );
  }

  function loss({ weights, likelihoodParams }: Particles, batch: Batch, stepKey: Key): Tensor {
    const outputs = applyMembers(architecture, weights, batch.x, drawContext(stepKey));
    return computeNll(likelihoodParams, outputs, batch);
  }

  function direction(
    { weights, likelihoodParams }: Particles,
    batch: Batch,
    stepKey: Key,
  ): Particles {
    const contextX = drawContext(stepKey);
    const apply = (members: Weights) => applyMembers(architecture, members, batch.x, contextX);
    const [outputs, pullback] = T.vjp(apply, weights);
    const ascent = update.computeAscent({
      weights,
      batch,
      contextX,
      outputs,
      logLikelihood: (f) => computeLogLikelihood(likelihoodParams, f, batch),
      pullback,
      key: T.foldIn(stepKey, 1),
    });
    // The optimiser descends a loss per row.
    return {
      weights: T.treeMap((leaf) => T.div(leaf, -batch.total), ascent),
      likelihoodParams: T.grad((params: LikelihoodParams) =>
        computeNoiseLoss(params, outputs, batch),
      )(likelihoodParams),
    };
  }

  function validate({ weights, likelihoodParams }: Particles, batch: Batch) {
    const score = scoreHeldOut(
      representMembers(setup, weights),
      likelihood,
      likelihoodParams,
      batch,
    );
    return { params: { weights, likelihoodParams: score.likelihoodParams }, loss: score.loss };
  }

  const initial = {
    weights: initMembers(architecture, options.network, particles, initKey),
    likelihoodParams: T.treeMap(
      (leaf) => T.broadcastTo(leaf, [particles, 1, leaf.size]),
      setup.likelihoodParams,
    ),
  };
  const { params, diagnostics } = await train<Particles>(
    { params: initial, data, loss, direction, validate },
    options,
    { key: trainKey, monitor },
  );
  // The temperature that validation adds for classification has no row axis to drop.
  const dropRowAxis = (leaf: Tensor) => (leaf.rank === 3 ? T.squeeze(leaf, 1) : leaf);
  return {
    representation: representMembers(setup, params.weights),
    likelihoodParams: T.treeMap(dropRowAxis, params.likelihoodParams),
    diagnostics,
  };
}
