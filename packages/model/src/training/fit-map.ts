import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { LikelihoodParams } from "../likelihoods/likelihood";
import { dropoutHooks } from "../networks/dropout";
import type { Architecture, Weights } from "../networks/network";
import type { WeightPrior } from "../networks/weight-prior";
import type { Representation } from "../representations/representation";
import { weightSamples } from "../representations/weight-samples";
import type { FitContext } from "./context";
import type { NetworkSetup } from "./network-setup";
import { expectedNll, scoreHeldOut } from "./scores";
import { type Objective, train, type Trained, type TrainingSettings } from "./train";

/** One network, with the parameters of its likelihood. */
export interface PointEstimate {
  /** The network's. */
  readonly weights: Weights;
  /** The likelihood's. */
  readonly likelihoodParams: LikelihoodParams;
}

/** How {@link fitMap} trains. A method may hand over all its options. */
export interface MapSettings extends TrainingSettings {
  /** λ, of the prior N(0, 1/λ) on each weight. */
  readonly priorPrecision: number;
  /** In place of that prior. Defaults to none. */
  readonly weightPrior?: WeightPrior;
}

/** How a method departs from plain MAP training. */
export interface MapOverrides {
  /** The rate of dropout in training. Defaults to that of the network's own layers. */
  dropoutRate?: number;
  /** The log density of the weights, with a new key at each step. Defaults to the prior that the settings give. */
  logPrior?(weights: Weights, key: Key): Tensor;
  /** The distribution that validation scores. Defaults to the network alone. */
  predictive?(architecture: Architecture, weights: Weights, key: Key): Representation;
}

/** −log of the prior N(0, 1/λ) on every weight, up to a constant. */
function weightPenalty(weights: Weights, precision: number): Tensor {
  const squares = T.treeLeaves(weights).map((leaf) => T.sum(T.square(leaf)));
  const squaredNorm = squares.reduce((a, b) => T.add(a, b));
  return T.mul(squaredNorm, precision / 2);
}

/** Trains one network to a mode of its posterior: the maximum a posteriori estimate, with early stopping. */
export function fitMap(
  setup: NetworkSetup,
  settings: MapSettings,
  { key, monitor }: FitContext,
  overrides: MapOverrides = {},
): Promise<Trained<PointEstimate>> {
  const { architecture, likelihood, likelihoodParams, data } = setup;
  const {
    dropoutRate,
    logPrior = settings.weightPrior?.bind(architecture).logDensity,
    predictive = (measured, weights) => weightSamples(measured, T.treeStack([weights])),
  } = overrides;

  function computePriorTerm(weights: Weights, rows: number, stepKey: Key): Tensor {
    if (!logPrior) return weightPenalty(weights, settings.priorPrecision / rows);
    return T.cast(T.mul(logPrior(weights, T.foldIn(stepKey, -1)), -1 / rows), architecture.dtype);
  }

  const [initKey, trainKey] = T.splitKey(key);
  const objective: Objective<PointEstimate> = {
    params: { weights: architecture.init(initKey), likelihoodParams },
    data,
    loss(point, batch, stepKey) {
      const hooks = dropoutHooks(architecture, { key: stepKey, shared: false, rate: dropoutRate });
      const f = architecture.applyToBatch(point.weights, batch.x, hooks).output;
      const nll = expectedNll(likelihood, point.likelihoodParams, f, batch);
      return T.add(nll, computePriorTerm(point.weights, batch.total, stepKey));
    },
    validate({ weights, likelihoodParams: trained }, batch, drawKey) {
      const representation = predictive(setup.measureStatistics(weights), weights, drawKey);
      const { likelihoodParams, loss } = scoreHeldOut(representation, likelihood, trained, batch);
      return { params: { weights, likelihoodParams }, loss };
    },
  };
  return train(objective, settings, { key: trainKey, monitor });
}
