// Which optional parts a learner's state has, and the posterior that follows from them.
import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { type StructureName, structures } from "../curvature/structures";
import type { Growth, MultiHeadNetwork } from "./multi-head";
import type { WeightPosterior } from "./state";
import { fullLike } from "./weights";

/** From this a learner's state is created, grown, read from a file and turned into predictions. */
export interface StateLayout {
  /** The initial variance of each weight, if the posterior is a mean-field Gaussian. */
  readonly initialVariance?: number;
  readonly curvature?: {
    readonly structure: StructureName;
    readonly priorPrecision: number;
    /** Whether it predicts by the linearised Laplace approximation, or with the plain network. */
    readonly linearized: boolean;
  };
  /** Whether each head has a posterior that was trained on its coreset. */
  readonly hasCoresetPosteriors?: boolean;
  /** Whether memory blocks have a `y`. */
  readonly storesTargets?: boolean;
  /** Whether memory blocks have a `coupling`. */
  readonly storesCoupling?: boolean;
}

/** The posterior before any task: random weights, and no curvature from data. */
export function initPosterior(
  network: MultiHeadNetwork,
  { initialVariance, curvature }: StateLayout,
  key: T.Key,
): WeightPosterior {
  const mean = network.init(key);
  if (initialVariance) return { mean, logVariance: fullLike(mean, Math.log(initialVariance)) };
  if (!curvature) return { mean };
  return {
    mean,
    curvature: structures[curvature.structure].init(network),
    precision: T.scalar(curvature.priorPrecision),
  };
}

/** Extends a posterior to the grown network. A new head takes its part from `initial`. */
export function growPosterior(
  network: MultiHeadNetwork,
  layout: StateLayout,
  previous: WeightPosterior,
  initial: WeightPosterior,
  growth: Growth,
): WeightPosterior {
  const mean = network.growWeights(previous.mean, initial.mean, growth);
  if (previous.logVariance) {
    const initialLogVariance = initial.logVariance as Weights;
    const logVariance = network.growWeights(previous.logVariance, initialLogVariance, growth);
    return { mean, logVariance };
  }
  if (!layout.curvature) return { mean };
  const { grow } = structures[layout.curvature.structure];
  const curvature = grow(network, previous.curvature, initial.curvature, growth, previous.mean);
  return { mean, curvature, precision: previous.precision };
}
