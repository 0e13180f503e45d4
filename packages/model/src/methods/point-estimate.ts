import {
  add,
  type Key,
  mul,
  splitKey,
  square,
  sum,
  type Tensor,
  treeLeaves,
} from "@fsvi/tensor-core";
import { z } from "zod";
import type { Diagnostics } from "../contract/posterior";
import type { LikelihoodParams } from "../likelihoods/likelihood";
import type { Tap, Weights } from "../networks/network";
import { expectedNll, networkOptions, type NetworkSetup } from "../training/network-training";
import { type FitContext, type Objective, train, type TrainingSettings } from "../training/train";

export const pointOptions = {
  ...networkOptions({ steps: 5000, validationFraction: 0.1 }),
  priorPrecision: z
    .number()
    .min(0)
    .default(1)
    .describe("λ, of the prior N(0, 1/λ) on each weight."),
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

/** Trains one network to a mode of its posterior. With `tapFor`, training sees it through a random tap. */
export function fitPoint(
  { architecture, likelihood, noise, data }: NetworkSetup,
  options: TrainingSettings & { priorPrecision: number },
  { key, monitor }: FitContext,
  overrides: {
    tapFor?: (key: Key) => Tap;
    validationLoss?: Objective<Point>["validationLoss"];
  } = {},
): Promise<{ params: Point; diagnostics: Diagnostics }> {
  const [initKey, trainKey] = splitKey(key);
  const objective: Objective<Point> = {
    params: { weights: architecture.init(initKey), noise },
    data,
    loss(point, batch, stepKey) {
      const f = architecture.apply(point.weights, batch.x, overrides.tapFor?.(stepKey));
      return add(
        expectedNll(likelihood, point.noise, f, batch),
        weightPenalty(point.weights, options.priorPrecision / batch.total),
      );
    },
    validationLoss:
      overrides.validationLoss ??
      ((point, batch) =>
        expectedNll(likelihood, point.noise, architecture.apply(point.weights, batch.x), batch)),
  };
  return train(objective, options, { key: trainKey, monitor });
}
