import {
  type Batch,
  type FitContext,
  type Fitted,
  type LikelihoodParams,
  train,
  type TrainingSettings,
} from "@fsvi/model";
import {
  expectedNll,
  type NetworkSetup,
  scoreHeldOut,
  VALIDATION_SAMPLES,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Family } from "./families";

/** What a method adds to the batch's mean loss. */
export interface Regularizer<Params> {
  /** The inputs that it looks at. Without it, those of the batch. */
  points?(key: Key): Tensor;
  /** @param f - The outputs at those inputs `x`, as draws × rows × latents. */
  penalty(f: Tensor, x: Tensor, params: Params, batch: Batch): Tensor;
}

export async function fitFamily<Params>(
  { likelihood, noise, data, architecture }: NetworkSetup,
  family: Family<Params>,
  regularizer: Regularizer<Params>,
  options: TrainingSettings & { predictiveSamples: number },
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const [initKey, trainKey, predictKey] = T.splitKey(key, 3);
  const { params, diagnostics } = await train<{ own: Params; noise: LikelihoodParams }>(
    {
      params: { own: family.init(initKey), noise },
      data,
      loss(current, batch, stepKey) {
        const [pointKey, drawKey] = T.splitKey(stepKey);
        const further = regularizer.points?.(pointKey);
        const rows = batch.weights.size;
        const f = family.outputs(current.own, batch.x, further, drawKey);
        const penalty = regularizer.penalty(
          further ? T.slice(f, rows, f.shape[1], 1) : f,
          further ?? T.cast(batch.x, "float64"),
          current.own,
          batch,
        );
        return T.add(
          expectedNll(likelihood, current.noise, T.slice(f, 0, rows, 1), batch),
          T.cast(penalty, architecture.dtype),
        );
      },
      validate(current, batch, drawKey) {
        const scored = scoreHeldOut(
          family.representation(
            current.own,
            Math.min(options.predictiveSamples, VALIDATION_SAMPLES),
            drawKey,
          ),
          likelihood,
          current.noise,
          batch,
        );
        return { params: { ...current, noise: scored.noise }, loss: scored.loss };
      },
    },
    options,
    { key: trainKey, monitor },
  );
  return {
    representation: family.representation(params.own, options.predictiveSamples, predictKey),
    likelihoodParams: params.noise,
    diagnostics,
  };
}
