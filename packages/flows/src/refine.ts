import {
  type ClassPosterior,
  type Data,
  DataError,
  type FitOptions,
  type Optimizer,
  OptionError,
  type Outputs,
  type Posterior,
  type RegressionPosterior,
} from "@fsvi/model";
import { checkData, Model, parseOptions, startFit } from "@fsvi/model/authoring";
import { cast, treeMap } from "@fsvi/tensor-core";
import type { Flow } from "./flow";
import { refineGaussian, refinementSchema } from "./refinement";

/** Options of {@link refine}. */
export interface RefineOptions extends FitOptions {
  /** The flow to fit. Defaults to five radial layers whose centres start near the origin. */
  flow?: Flow;
  /** The precision τ of the Gaussian prior on the weights. Defaults to that of a Laplace posterior's own prior, and otherwise to 1. */
  priorPrecision?: number;
  /** The flow's base distribution: the Gaussian `posterior` (the default), or a `standard` normal. */
  base?: "posterior" | "standard";
  /** The gradient steps that train the flow. Defaults to 2,000. */
  steps?: number;
  /** Rows per step. Defaults to 128. */
  batchSize?: number;
  /** What takes the steps. Defaults to Adam with a learning rate of 0.001. */
  optimizer?: Optimizer;
  /** How many draws of the weights the result keeps. Defaults to 100. */
  predictiveSamples?: number;
}

/**
 * Pushes a Gaussian over weights through a flow F that brings it closer to the true posterior (Kristiadi,
 * Eschenhagen and Hennig, 2022). With the Gaussian q and the noise fixed, it maximises
 *
 * ```math
 * \mathbb{E}_{t \sim q}\big[\log p(y \mid x, F(t)) + \log \mathcal{N}(F(t); 0, I/\tau) + \log\det F'(t)\big].
 * ```
 *
 * The result is a mixture of networks, none linearised. A step costs one draw and one pass, which for a
 * last layer is through that layer alone.
 *
 * @param posterior - A posterior from `laplace`, `marglik`, `mfvi`, `vogn` or any other method with Gaussian weights.
 * @param data - The rows that it was fitted to.
 */
export function refine<Value extends Outputs>(
  posterior: RegressionPosterior<Value>,
  data: Data,
  options?: RefineOptions,
): Promise<RegressionPosterior<Value>>;
/** Refines a classification posterior. */
export function refine(
  posterior: ClassPosterior,
  data: Data,
  options?: RefineOptions,
): Promise<ClassPosterior>;
/** Refines a posterior whose task is only known when the program runs. */
export function refine(
  posterior: Posterior,
  data: Data,
  options?: RefineOptions,
): Promise<Posterior>;
export async function refine(
  posterior: Posterior,
  data: Data,
  { seed, signal, onProgress, ...options }: RefineOptions = {},
): Promise<Posterior> {
  const parsed = parseOptions("refine", refinementSchema, options);
  const context = startFit({ seed, signal, onProgress });
  const model = Model.from(posterior);
  const gaussian = model?.parts.representation.weightGaussian?.();
  if (!model || !gaussian) {
    const found = model ? `one of ${model.parts.method}` : "no posterior";
    throw new OptionError(
      `refine needs a posterior with Gaussian weights, as laplace and mfvi give, but got ${found}.`,
    );
  }
  const { method, likelihood } = model.parts;
  checkData("refine", { task: likelihood.task, ...(data as object) } as Data, [likelihood.task]);
  const rows = model.standardizeData(data);
  if (rows.x.shape[0] === 0) throw new DataError("x has no rows.");
  const likelihoodParams = treeMap((leaf) => cast(leaf, "float64"), model.parts.likelihoodParams);
  const observations = { ...rows, likelihood, likelihoodParams };
  const refined = await refineGaussian(gaussian, observations, parsed, context);
  // Held-out noise was fitted to the spread of the posterior before it was refined.
  const range = model.parts.safeguards?.range;
  const parts = { ...model.parts, ...refined, safeguards: range && { range } };
  return new Model({ ...parts, method: `refined-${method}` }).toPosterior();
}
