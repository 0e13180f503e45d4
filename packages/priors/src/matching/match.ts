import type { Data, FitOptions, Likelihood, Network } from "@fsvi/model";
import {
  checkData,
  commonOptions,
  parseOptions,
  prepareProblem,
  startFit,
} from "@fsvi/model/authoring";
import type { ContextSampler } from "../context/context";
import type { FunctionPrior } from "../functions/prior";
import { type MatchedPrior, matchingSchema, matchPrior } from "./fit";

/** Options of {@link matchWeightPrior}. */
export interface MatchOptions extends FitOptions {
  /** The network that will use the prior. */
  network: Network;
  /** Any prior on functions. Defaults to {@link hierarchicalGpPrior}. */
  target?: FunctionPrior;
  /**
   * What is learned for each weight matrix and bias: a variance (`gaussian`, the default); its
   * inverse-gamma distribution (`hierarchical`); or a variance, and four planar maps for each layer (`flow`).
   */
  family?: "gaussian" | "hierarchical" | "flow";
  /** Where the functions are compared. Defaults to 70% training inputs and 30% of their box; for images, the inputs alone. */
  context?: ContextSampler;
  /** Context points at each step. Defaults to 50. */
  contextPoints?: number;
  /** Functions drawn from each side at each step. Defaults to 128. */
  functions?: number;
  /** Steps on the weight prior. Defaults to 60. */
  steps?: number;
  /** Of RMSprop. Defaults to 0.05. */
  learningRate?: number;
  /** The most steps on the critic, at each of those. Defaults to 50. */
  criticSteps?: number;
  /** The widths of the critic. Defaults to `[100, 100]`. */
  criticHidden?: readonly number[];
  /** The method's own, since it decides how many functions there are. Defaults to that of the task. */
  likelihood?: Likelihood;
  /** Whether the method will standardise. Defaults to true. */
  standardize?: boolean;
}

const { network, likelihood, standardize } = commonOptions;
const schema = matchingSchema.extend({ network, likelihood, standardize });

/**
 * Tunes a prior on a network's weights until its functions look like those of a target (Tran, Rossi, Milios
 * and Filippone, 2022). At random inputs X it minimises the Wasserstein distance, which a critic φ estimates:
 *
 * ```math
 * \min_\psi \max_{\|\nabla\phi\| \le 1} \mathbb{E}_\text{target}\, \phi(f(X)) - \mathbb{E}_{w \sim p_\psi}\, \phi(f(X; w))
 * ```
 *
 * Pass the result to any weight-space method as its `weightPrior`. The values of `y` matter only to a
 * target that fits itself to them. The critic's steps are nearly all of the cost.
 */
export async function matchWeightPrior(
  data: Data,
  { seed, signal, onProgress, ...given }: MatchOptions,
): Promise<MatchedPrior> {
  const options = parseOptions("matchWeightPrior", schema, given);
  const context = startFit({ seed, signal, onProgress });
  checkData("matchWeightPrior", data);
  const problem = prepareProblem(data, {
    likelihood: options.likelihood,
    standardize: options.standardize,
  });
  return matchPrior(
    problem,
    options.network.build(problem.inputShape, problem.latents),
    options,
    context,
  );
}
