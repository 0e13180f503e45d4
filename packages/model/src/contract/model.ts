// A fitted model, and what it says at standardised rows.
import {
  add,
  cast,
  expandDims,
  gather,
  maximum,
  mean,
  type Tensor,
  treeMap,
} from "@fsvi/tensor-core";
import type { Units } from "../data/problem";
import { normalLaw } from "../likelihoods/gaussian";
import {
  additiveNoise,
  type ClassLikelihood,
  type Law,
  type Likelihood,
  type LikelihoodParams,
  type RegressionLikelihood,
  tempered,
} from "../likelihoods/likelihood";
import type { Latent, Representation } from "../representations/representation";
import type { Diagnostics } from "./posterior";

/** What a method's `fit` finds. */
export interface Fitted<Details extends object = object> {
  /** The distribution over latent functions. */
  readonly representation: Representation<Details>;
  /** The likelihood's parameters, with one more axis in front if the components of a mixture differ in them. */
  readonly likelihoodParams: LikelihoodParams;
  /** The likelihood that they belong to, if not the problem's. */
  readonly likelihood?: Likelihood;
  /** How the fit went. */
  readonly diagnostics: Diagnostics;
}

/** All that prediction needs, and so all that is saved. */
export interface Model extends Required<Fitted> {
  readonly method: string;
  readonly units: Units;
}

export const toFloat64 = <T>(tree: T): T => treeMap((leaf) => cast(leaf, "float64"), tree);

/** A mixture may go through its components several times, with a draw from each. */
const repeatedTo = (leaf: Tensor, total: number) =>
  leaf.rank === 3 && leaf.shape[0] < total
    ? gather(
        leaf,
        Array.from({ length: total }, (_, i) => i % leaf.shape[0]),
      )
    : leaf;

const paramsByComponent = ({ likelihoodParams }: Model) =>
  treeMap((leaf) => (leaf.rank === 2 ? expandDims(leaf, 1) : leaf), toFloat64(likelihoodParams));

/** The law of the targets under each component, with the latent values that it comes from. */
export function componentsAt(model: Model, rows: Tensor): { law: Law; latent: Latent } {
  const likelihood = model.likelihood as RegressionLikelihood;
  const params = paramsByComponent(model);
  const shared = additiveNoise(likelihood, params);
  const latent = toFloat64(model.representation.latent(rows, shared !== undefined));
  const { mean: f, variance, noise = shared } = latent;
  // A noise-free model is certain at its own data; the floor keeps its density defined there.
  const law =
    variance && noise
      ? normalLaw(f, maximum(add(variance, noise), 1e-300))
      : likelihood.law(
          treeMap((leaf) => repeatedTo(leaf, f.shape[0]), params),
          f,
        );
  return { law, latent };
}

/** The expected targets under functions that belong to no one component. */
export function targetsUnder(model: Model, f: Tensor): Tensor {
  const pooled = treeMap(
    (leaf) => (leaf.rank === 3 ? mean(leaf, 0) : leaf),
    paramsByComponent(model),
  );
  return (model.likelihood as RegressionLikelihood).law(pooled, f).mean;
}

/** The log probabilities of the classes under each component's logits, or with `pooled` under any. */
export function classesUnder(model: Model, f: Tensor, pooled = false): Tensor {
  const own = toFloat64(model.likelihoodParams);
  const params = pooled ? treeMap((leaf) => mean(leaf), own) : own;
  return (model.likelihood as ClassLikelihood).logProbabilities(tempered(toFloat64(f), params));
}
