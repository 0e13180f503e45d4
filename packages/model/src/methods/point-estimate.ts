import {
  add,
  cast,
  foldIn,
  type Key,
  mul,
  splitKey,
  square,
  sum,
  type Tensor,
  treeLeaves,
} from "@fsvi/tensor-core";
import { z } from "zod";
import type { LikelihoodParams } from "../likelihoods/likelihood";
import { dropoutHooks } from "../networks/dropout";
import type { Architecture, Weights } from "../networks/network";
import { type WeightPrior, weightPriorOption } from "../networks/weight-prior";
import type { Representation } from "../representations/representation";
import { stackTrees, weightSamples } from "../representations/weight-samples";
import { scoreHeldOut } from "../training/held-out";
import { expectedNll, networkOptions, type NetworkSetup } from "../training/network-training";
import {
  type FitContext,
  type Objective,
  train,
  type Trained,
  type TrainingSettings,
} from "../training/train";

export const pointOptions = {
  ...networkOptions({ steps: 5000 }),
  priorPrecision: z
    .number()
    .min(0)
    .default(1)
    .describe("λ, of the prior N(0, 1/λ) on each weight."),
  weightPrior: weightPriorOption,
};

export interface Point {
  readonly weights: Weights;
  readonly noise: LikelihoodParams;
}

/** −log of the prior N(0, 1/λ) on every weight, up to a constant. */
function weightPenalty(weights: Weights, precision: number): Tensor {
  const squares = treeLeaves(weights).map((leaf) => sum(square(leaf)));
  return mul(
    squares.reduce((a, b) => add(a, b)),
    precision / 2,
  );
}

/** What a method does to the plain network. */
interface Perturbation {
  /** Of dropout in training, in place of the network's own. */
  rate?: number;
  /** In place of the prior that the options give. Each step has a new key. */
  logPrior?(weights: Weights, key: Key): Tensor;
  /** The distribution that it will predict with. */
  predictive?(architecture: Architecture, weights: Weights, key: Key): Representation;
}

/** Trains one network to a mode of its posterior. */
export function fitPoint(
  { architecture, likelihood, noise, data, settled }: NetworkSetup,
  options: TrainingSettings & { priorPrecision: number; weightPrior?: WeightPrior },
  { key, monitor }: FitContext,
  {
    rate,
    logPrior = options.weightPrior?.bind(architecture).logDensity,
    predictive = (own, weights) => weightSamples(own, stackTrees([weights])),
  }: Perturbation = {},
): Promise<Trained<Point>> {
  const [initKey, trainKey] = splitKey(key);
  const objective: Objective<Point> = {
    params: { weights: architecture.init(initKey), noise },
    data,
    loss(point, batch, stepKey) {
      const hooks = dropoutHooks(architecture, { key: stepKey, shared: false, rate });
      const f = architecture.applyToBatch(point.weights, batch.x, hooks).output;
      return add(
        expectedNll(likelihood, point.noise, f, batch),
        logPrior
          ? cast(
              mul(logPrior(point.weights, foldIn(stepKey, -1)), -1 / batch.total),
              architecture.dtype,
            )
          : weightPenalty(point.weights, options.priorPrecision / batch.total),
      );
    },
    validate(point, batch, drawKey) {
      const scored = scoreHeldOut(
        predictive(settled(point.weights), point.weights, drawKey),
        likelihood,
        point.noise,
        batch,
      );
      return { params: { ...point, noise: scored.noise }, loss: scored.loss };
    },
  };
  return train(objective, options, { key: trainKey, monitor });
}
