// What a fitted model is made of, and what it says at standardised rows.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Data, Labels, Rows } from "../data/data";
import { readInputs, readMatrix, requireCounts } from "../data/inputs";
import { encodeLabels } from "../data/labels";
import { evaluateMean } from "../data/mean-function";
import { standardize, type Units } from "../data/scaling";
import { OptionError } from "../errors";
import { normalLaw } from "../likelihoods/gaussian";
import type {
  ClassLikelihood,
  Law,
  Likelihood,
  LikelihoodParams,
  RegressionLikelihood,
} from "../likelihoods/likelihood";
import { applyTemperature, getNoiseVariance } from "../likelihoods/log-likelihood";
import { Mixture } from "../predictive/mixture";
import type { Latent, Representation } from "../representations/representation";
import type { Safeguards } from "../safeguards/safeguards";
import { type Warp, warpTargets } from "../support/warp";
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
export interface ModelParts extends Required<Fitted> {
  /** The name of the method that made it. */
  readonly method: string;
  /** How its inputs and targets were standardised. */
  readonly units: Units;
  /** Corrections to what the representation predicts, if there are any. */
  readonly safeguards?: Safeguards;
  /** What a bounded target went through before it was standardised. */
  readonly warp?: Warp;
}

export const toFloat64 = <Tree>(tree: Tree): Tree =>
  T.treeMap((leaf) => T.cast(leaf, "float64"), tree);

/** Checks more data for a fitted model, and puts them in its standardised units. */
export function standardizeData(
  { likelihood, units, warp, safeguards }: ModelParts,
  data: Pick<Data, "x" | "y">,
): { x: Tensor; y: Tensor } {
  if (safeguards?.groups)
    throw new OptionError(
      "A model with groups cannot take more data. Fit it again on all the rows.",
    );
  const inputs = readInputs(data.x, "x", units.inputShape);
  const x = standardize(inputs, units.inputs);
  const rows = x.shape[0];
  if (likelihood.task === "classification")
    return { x, y: encodeLabels({ y: data.y as Labels, classes: units.classes }, rows).y };

  const { meanFunction } = units;
  const outputs = units.targets.scale.size;
  const targets = readMatrix(data.y as Rows, "y", { rows, columns: outputs });
  if (likelihood.counts) requireCounts(targets);
  if (warp) return { x, y: standardize(warpTargets(warp, targets), units.targets) };
  const residuals = meanFunction
    ? T.sub(targets, evaluateMean(meanFunction, inputs, outputs))
    : targets;
  return { x, y: standardize(residuals, units.targets) };
}

/** The likelihood's parameters in float64. Those that differ by component are components × 1 × outputs. */
function getBroadcastParams({ likelihoodParams }: ModelParts): LikelihoodParams {
  const addRowAxis = (leaf: Tensor) => (leaf.rank === 2 ? T.expandDims(leaf, 1) : leaf);
  return T.treeMap(addRowAxis, toFloat64(likelihoodParams));
}

/** A mixture may go through its components several times, with a draw from each. Their parameters must too. */
function repeatParam(param: Tensor, total: number): Tensor {
  if (param.rank !== 3 || param.shape[0] >= total) return param;
  const components = Array.from({ length: total }, (_, i) => i % param.shape[0]);
  return T.gather(param, components);
}

/** For regression: the distribution of the targets under each component, with the latent values that it comes from. */
export function predictComponents(model: ModelParts, x: Tensor): { law: Law; latent: Latent } {
  const likelihood = model.likelihood as RegressionLikelihood;
  const params = getBroadcastParams(model);
  const noiseVariance = getNoiseVariance(likelihood, params);
  const latent = toFloat64(model.representation.latent(x, noiseVariance !== undefined));
  const { mean, variance, noise = noiseVariance } = latent;
  // A noise-free model is certain at its own data; the floor keeps its density defined there.
  if (variance && noise)
    return { law: normalLaw(mean, T.maximum(T.add(variance, noise), 1e-300)), latent };
  const componentParams = T.treeMap((param) => repeatParam(param, mean.shape[0]), params);
  return { law: likelihood.law(componentParams, mean), latent };
}

/** For regression: the mixture of those components, before any safeguards. */
export function predictOwnMixture(model: ModelParts, x: Tensor): Mixture {
  const { law, latent } = predictComponents(model, x);
  return new Mixture(law, latent.variance, latent.weights);
}

/** For regression: the expected targets given latent values, under the likelihood's parameters averaged over components. */
export function computeExpectedTargets(model: ModelParts, f: Tensor): Tensor {
  const averageComponents = (param: Tensor) => (param.rank === 3 ? T.mean(param, 0) : param);
  const params = T.treeMap(averageComponents, getBroadcastParams(model));
  return (model.likelihood as RegressionLikelihood).law(params, f).mean;
}

/**
 * For classification: the log probabilities of the classes given each component's logits.
 *
 * @param pooled - The logits belong to no one component, so their temperatures are averaged.
 */
export function computeLogProbabilities(model: ModelParts, f: Tensor, pooled = false): Tensor {
  const componentParams = toFloat64(model.likelihoodParams);
  const params = pooled ? T.treeMap((param) => T.mean(param), componentParams) : componentParams;
  const logits = applyTemperature(toFloat64(f), params);
  return (model.likelihood as ClassLikelihood).logProbabilities(logits);
}
