import { type FitContext, lbfgs, type Problem } from "@fsvi/model";
import {
  fitScaling,
  type Kernel,
  type KernelParams,
  NOISE_FLOOR,
  unstandardize,
} from "@fsvi/model/authoring";
import {
  abs,
  add,
  div,
  exp,
  gather,
  mean,
  mul,
  NumericalError,
  randomPermutation,
  relu,
  scalar,
  slice,
  square,
  sub,
  type Tensor,
  treeMap,
  treeSum,
} from "@fsvi/tensor-core";
import { logEvidence } from "./evidence";
import { computeHyperpriorPenalty, type Hyperprior } from "./hyperprior";

/** Noisy values of functions that share a kernel, standardised as in a problem. */
export interface KernelData extends Pick<Problem, "x" | "inputs"> {
  /** n × functions. */
  readonly y: Tensor;
  /** The kernel's units of variance in one unit of `y` squared. */
  readonly unit: number;
  /** Known noise, for each entry of `y`. Without it one variance is fitted. */
  readonly knownNoise?: Tensor;
  /** As in the scales that a kernel is given. */
  readonly isotropic?: boolean;
}

/** The kernel with hyperparameters that were not given taken from the data, and the variance of `y`. */
export function scaleKernel(
  kernel: Kernel,
  { x, y, inputs, unit, isotropic }: KernelData,
): { kernel: Kernel; variance: number } {
  const { center, scale } = fitScaling(unstandardize(x, inputs));
  const variance = mean(square(y)).item() || 1;
  return {
    kernel: kernel.scaledTo({
      center: center.toArray(),
      spread: scale.toArray(),
      variance: variance * unit,
      isotropic,
    }),
    variance,
  };
}

export interface KernelFit {
  readonly kernel: Kernel;
  /** In the units of `y`. */
  readonly noiseVariance: number;
  /** The negative log evidence, with the hyperprior's penalty, per value. */
  readonly trace: number[];
  readonly converged: boolean;
}

/** How far a log hyperparameter may move freely. Without a barrier, constant data drives a variance to 0. */
const MAX_DRIFT = 20;

/** A quadratic penalty on log hyperparameters that have moved further than that from their start. */
export const penalizeDrift = <Params>(params: Params, initial: Params): Tensor =>
  treeSum([
    scalar(0),
    treeMap(
      (value, start) => square(relu(sub(abs(sub(value, start)), MAX_DRIFT))),
      params,
      initial,
    ),
  ]);

interface KernelFitOptions {
  readonly maxRows: number;
  readonly maxIterations: number;
  /** Where the noise variance starts, in the units of `y`. Defaults to a tenth of the variance of `y`. */
  readonly noiseVariance?: number;
  /** With `false` the evidence alone is maximised. Defaults to the default hyperprior. */
  readonly hyperprior?: Hyperprior | false;
}

const getFinalLoss = ({ trace }: KernelFit) => trace[trace.length - 1];

/** When a fit is tried again, and from where. Variances are shares of the targets'. */
const RESTART = {
  /** More rows lead out of the local optimum by themselves. */
  maxRows: 200,
  /** A fit with less noise than this has found a signal. */
  minFittedNoise: 0.5,
  startingNoise: 1e-3,
  /** What multiplies the kernel's hyperparameters of these names, which makes its functions nearly linear. */
  factors: { variance: 1e4, lengthscale: 30 },
  /** The gain in log posterior density that makes the second fit clearly better. */
  minGain: 3,
};

/** Moves log hyperparameters to where a fit is tried again. Those of a sum or product have names like "0.variance". */
function straightenKernel(params: KernelParams): KernelParams {
  const moved = Object.entries(params).map(([name, value]) => {
    const match = Object.entries(RESTART.factors).find(([suffix]) => name.endsWith(suffix));
    return [name, match ? add(value, Math.log(match[1])) : value];
  });
  return Object.fromEntries(moved);
}

/**
 * Maximises the evidence times the hyperprior by L-BFGS, on at most `maxRows` rows chosen at random.
 *
 * "All is noise" is a local optimum, which can hide a faint but exact signal. So a fit to few rows
 * that ends there is tried again from nearly linear functions with little noise, under the same prior.
 */
export async function fitKernel(
  start: Kernel,
  data: KernelData,
  options: KernelFitOptions,
  { key, monitor }: FitContext,
): Promise<KernelFit> {
  const { kernel, variance } = scaleKernel(start, data);
  const total = data.x.shape[0];
  const rows =
    total > options.maxRows ? slice(randomPermutation(key, total), 0, options.maxRows) : undefined;
  const allRows = { x: unstandardize(data.x, data.inputs), y: data.y, knownNoise: data.knownNoise };
  const { x, y, knownNoise } = treeMap((leaf) => (rows ? gather(leaf, rows) : leaf), allRows);

  const initial = {
    kernel: kernel.params(),
    likelihoodParams: { logNoise: scalar(Math.log(options.noiseVariance || 0.1 * variance)) },
  };
  const toNoiseVariance = (params: typeof initial) =>
    add(exp(params.likelihoodParams.logNoise), NOISE_FLOOR * variance);
  const objective = (params: typeof initial) => {
    const gram = mul(kernel.withParams(params.kernel).gram(x), 1 / data.unit);
    const logPosterior = sub(
      logEvidence(gram, y, knownNoise ?? toNoiseVariance(params)),
      computeHyperpriorPenalty(params, initial, options.hyperprior),
    );
    return add(div(logPosterior, -y.size), penalizeDrift(params, initial));
  };

  const steps = options.maxIterations;
  async function fitFrom(startingParams: typeof initial): Promise<KernelFit> {
    await monitor.report({ phase: "fitting the kernel", step: 0, steps });
    const { params, trace, converged } = await lbfgs(objective, startingParams, {
      maxIterations: steps,
      gradientTolerance: 1e-5,
      valueTolerance: 1e-7,
      onEvaluation: (step, loss) =>
        monitor.report({ phase: "fitting the kernel", step, steps, loss }),
    });
    return {
      kernel: kernel.withParams(params.kernel),
      noiseVariance: toNoiseVariance(params).item(),
      trace,
      converged,
    };
  }

  const first = await fitFrom(initial);
  const isMostlyNoise = first.noiseVariance > RESTART.minFittedNoise * variance;
  if (options.hyperprior === false || !isMostlyNoise || knownNoise || total > RESTART.maxRows)
    return first;
  const logNoise = scalar(Math.log(RESTART.startingNoise * variance));
  const restart = { kernel: straightenKernel(initial.kernel), likelihoodParams: { logNoise } };
  try {
    const second = await fitFrom(restart);
    const gain = y.size * (getFinalLoss(first) - getFinalLoss(second));
    return gain > RESTART.minGain ? second : first;
  } catch (error) {
    // So extreme a start may be too ill-conditioned to factorise.
    if (error instanceof NumericalError) return first;
    throw error;
  }
}
