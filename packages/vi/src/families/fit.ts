import {
  type Batch,
  type FitContext,
  type Fitted,
  type LikelihoodParams,
  train,
  type TrainingSettings,
} from "@fsvi/model";
import { expectedNll, type NetworkSetup, scoreHeldOut } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { VALIDATION_SAMPLES } from "../common/diagnostics";
import type { Family } from "./family";

/** What a method adds to the batch's mean loss. */
export interface Regularizer<Params> {
  /** Draws the inputs at which the penalty applies. Without it, they are those of the batch. */
  drawContext?(key: Key): Tensor;
  /** `outputs` are those at the inputs `x`, as draws × rows × latents. */
  penalty(step: { outputs: Tensor; x: Tensor; params: Params; batch: Batch }): Tensor;
}

/** Minimises the expected negative log likelihood per row, plus the regulariser's penalty. */
export async function fitFamily<Params>(
  { likelihood, likelihoodParams: initialNoise, data, architecture }: NetworkSetup,
  family: Family<Params>,
  regularizer: Regularizer<Params>,
  options: TrainingSettings & { predictiveSamples: number },
  { key, monitor }: FitContext,
): Promise<Fitted> {
  type Trainable = { network: Params; likelihoodParams: LikelihoodParams };
  const [initKey, trainKey, predictKey] = T.splitKey(key, 3);

  function loss({ network, likelihoodParams }: Trainable, batch: Batch, stepKey: Key): Tensor {
    const [contextKey, drawKey] = T.splitKey(stepKey);
    const contextX = regularizer.drawContext?.(contextKey);
    const batchRows = batch.weights.size;
    const outputs = family.drawOutputs(network, batch.x, contextX, drawKey);
    const penalty = regularizer.penalty({
      outputs: contextX ? T.slice(outputs, batchRows, outputs.shape[1], 1) : outputs,
      x: contextX ?? T.cast(batch.x, "float64"),
      params: network,
      batch,
    });
    const nll = expectedNll(likelihood, likelihoodParams, T.slice(outputs, 0, batchRows, 1), batch);
    return T.add(nll, T.cast(penalty, architecture.dtype));
  }

  function validate({ network, likelihoodParams }: Trainable, batch: Batch, drawKey: Key) {
    const samples = Math.min(options.predictiveSamples, VALIDATION_SAMPLES);
    const posterior = family.represent(network, samples, drawKey);
    const score = scoreHeldOut(posterior, likelihood, likelihoodParams, batch);
    return { params: { network, likelihoodParams: score.likelihoodParams }, loss: score.loss };
  }

  const { params, diagnostics } = await train<Trainable>(
    {
      params: { network: family.init(initKey), likelihoodParams: initialNoise },
      data,
      loss,
      validate,
    },
    options,
    { key: trainKey, monitor },
  );
  return {
    representation: family.represent(params.network, options.predictiveSamples, predictKey),
    likelihoodParams: params.likelihoodParams,
    diagnostics,
  };
}
