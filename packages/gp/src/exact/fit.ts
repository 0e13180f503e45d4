// The route of `exactGp` for a Gaussian likelihood.
import { type FitContext, type Fitted, gaussian, OptionError, type Problem } from "@fsvi/model";
import type { Kernel } from "@fsvi/priors";
import { fitKernel, type Hyperprior, type KernelFit, scaleKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { GaussianLikelihood } from "../common/gaussian-noise";
import { sliceColumn } from "../common/rows";
import { describeIterationLimit } from "../common/warnings";
import type { ExactGpDetails } from "./details";
import { requireFewRows, TRAINING_REMEDY } from "./limits";
import { readLikelihoodNoise, reconcileNoise } from "./noise";
import { exactPosterior } from "./posterior";

interface Options {
  readonly kernel: Kernel;
  readonly noiseVariance?: number | readonly number[];
  readonly optimize: boolean;
  readonly optimizeNoise: boolean;
  readonly optimizeRows: number;
  readonly maxIterations: number;
  readonly hyperprior: Hyperprior | false;
}

/** The noise variance when none is given, as a share of the targets' variance. */
const DEFAULT_NOISE_SHARE = 0.1;

/** A likelihood needs a positive variance, even where the model has no noise. */
const clampNoise = (variance: number) => Math.max(variance, 1e-300);

const FITTED_NOISE_WARNING =
  "The likelihood's noise variance was only the start of the fit. To hold it fixed, set optimizeNoise to false.";

/**
 * Chooses one output's kernel, and its noise variance in standardised units.
 *
 * @param givenNoise - In the user's units.
 */
async function fitOutput(
  { x, y, inputs, targets, standardize }: Problem,
  output: number,
  givenNoise: number | undefined,
  options: Options,
  context: FitContext,
): Promise<KernelFit> {
  const unit = targets.scale.data()[output] ** 2;
  const data = { x, inputs, y: sliceColumn(y, output), unit };
  const noiseVariance = givenNoise === undefined ? undefined : givenNoise / unit;
  if (options.optimize) {
    const { optimizeRows: maxRows, maxIterations, hyperprior } = options;
    const limits = { maxRows, maxIterations, noiseVariance, hyperprior };
    if (options.optimizeNoise) return fitKernel(options.kernel, data, limits, context);
    if (noiseVariance === undefined)
      throw new OptionError("optimizeNoise is false, so noiseVariance must be given.");
    const knownNoise = T.full(data.y.shape, noiseVariance);
    const fit = await fitKernel(options.kernel, { ...data, knownNoise }, limits, context);
    return { ...fit, noiseVariance };
  }
  const { kernel, variance: targetVariance } = standardize
    ? scaleKernel(options.kernel, data)
    : { kernel: options.kernel, variance: 1 };
  return {
    kernel,
    noiseVariance: noiseVariance ?? DEFAULT_NOISE_SHARE * targetVariance,
    trace: [],
    converged: true,
  };
}

/** Fits the hyperparameters of each output on its own, and conditions on all the rows in closed form. */
export async function fitExactly(
  problem: Problem,
  likelihood: GaussianLikelihood,
  options: Options,
  context: FitContext,
): Promise<Fitted<ExactGpDetails>> {
  const { x, y, targets } = problem;
  const outputs = y.shape[1];
  requireFewRows(x.shape[0], "rows", TRAINING_REMEDY);
  const likelihoodNoise = readLikelihoodNoise(likelihood, problem);
  const givenNoise = reconcileNoise(options.noiseVariance, likelihoodNoise, outputs);

  const fits: KernelFit[] = [];
  for (let output = 0; output < outputs; output++)
    fits.push(await fitOutput(problem, output, givenNoise?.[output], options, context));
  const converged = fits.every((fit) => fit.converged);
  const warnings: string[] = [];
  if (!converged) warnings.push(describeIterationLimit(options.maxIterations));
  if (likelihoodNoise && options.optimize && options.optimizeNoise)
    warnings.push(FITTED_NOISE_WARNING);

  await context.monitor.report({ phase: "conditioning", step: 0, steps: 1 });
  const hyperparameters = fits.map(({ kernel, noiseVariance }, output) => ({
    kernel,
    noiseVariance: noiseVariance * targets.scale.data()[output] ** 2,
  }));
  const userNoise = hyperparameters.map(({ noiseVariance }) => clampNoise(noiseVariance));
  const standardNoise = fits.map(({ noiseVariance }) => clampNoise(noiseVariance));
  return {
    representation: exactPosterior(problem, hyperparameters, x, y),
    likelihood: gaussian({ noiseVariance: userNoise }),
    likelihoodParams: { logNoise: T.log(T.tensor(standardNoise)) },
    diagnostics: {
      steps: fits.reduce((total, fit) => total + Math.max(fit.trace.length - 1, 0), 0),
      lossTrace: fits.flatMap((fit) => fit.trace),
      converged,
      warnings,
    },
  };
}
