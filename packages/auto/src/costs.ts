// Estimates a candidate's running time, in seconds of one thread with AVX-512. The coefficients are fitted to timings,
// and are good to within about half.
import type { Problem } from "@fsvi/model";
import { deviceInfo, type Shape } from "@fsvi/tensor-core";
import { type Candidate, createMethod, type Folds } from "./plan";

/** All that the planner knows of the data and the machine. */
export interface Workload {
  readonly rows: number;
  readonly inputShape: Shape;
  readonly outputs: number;
  readonly isClassification: boolean;
  /** How many times as long the device takes as one with AVX-512. */
  readonly slowdown: number;
}

/** The number of threads plays no part, so that it cannot change a model. */
function estimateSlowdown(): number {
  const { device, isa } = deviceInfo();
  if (device !== "native") return 100;
  if (isa === "avx512") return 1;
  return isa === "avx2" ? 2 : 4;
}

export function describeWorkload({ inputShape, y, classes }: Problem, rows: number): Workload {
  return {
    rows,
    inputShape,
    outputs: y.shape[1],
    isClassification: classes !== undefined,
    slowdown: estimateSlowdown(),
  };
}

export const countInputs = ({ inputShape }: Workload): number => inputShape.reduce((a, b) => a * b);

/** The options of `ensemble` that decide its cost, as JSON. */
interface EnsembleOptions {
  readonly network: { type: string; hidden: number[] };
  readonly members: number;
  readonly steps: number;
  readonly batchSize: number;
}

function countWeights({ hidden }: EnsembleOptions["network"], workload: Workload): number {
  const widths = [countInputs(workload), ...hidden, workload.outputs];
  return widths.slice(1).reduce((total, width, i) => total + width * widths[i], 0);
}

/** The fixed cost of a step covers updating this many weights. */
const CACHED_WEIGHTS = 50_000;

/** The time that a training step takes besides its rows. On a wide table most of it goes to updating the weights. */
function estimateUpdateSeconds(network: EnsembleOptions["network"], workload: Workload): number {
  const isTableNetwork = network.type === "mlp" && workload.inputShape.length === 1;
  const weights = isTableNetwork ? countWeights(network, workload) : 0;
  return 3.5e-5 + 4e-9 * Math.max(weights - CACHED_WEIGHTS, 0);
}

/** The time that one row adds to a training step. Any network but an MLP is costed as a small convolutional one. */
function estimateRowSeconds(network: EnsembleOptions["network"], workload: Workload): number {
  if (network.type !== "mlp") return 2e-7 * countInputs(workload);
  return 7e-11 * countWeights(network, workload);
}

function estimateEnsembleSeconds(
  { network, members, steps, batchSize }: EnsembleOptions,
  rows: number,
  workload: Workload,
): number {
  const rowSeconds = estimateRowSeconds(network, workload);
  const preparation = 3e-8 * rows * countInputs(workload);
  const compilation = 0.05 / workload.slowdown;
  const updateSeconds = estimateUpdateSeconds(network, workload);
  const training = steps * (updateSeconds + rowSeconds * Math.min(batchSize, rows));
  const validation = 20 * rowSeconds * Math.min(rows / 10, 2000);
  return preparation + members * (compilation + training + validation);
}

const estimateGramSeconds = (rows: number, workload: Workload) =>
  1.2e-9 * rows ** 2 * (5 + countInputs(workload));

/** One evaluation of the evidence and its gradient. */
const estimateEvidenceSeconds = (rows: number, kernelTerms: number, workload: Workload) =>
  5e-4 + 2e-11 * rows ** 3 + kernelTerms * estimateGramSeconds(rows, workload);

/** The rows on which `fsvi` fits a kernel. */
const FSVI_KERNEL_ROWS = 500;

/** Besides an ensemble's member it draws its weights at each step, and first fits a kernel for the mean and one for the noise. */
function estimateFsviSeconds(options: EnsembleOptions, rows: number, workload: Workload): number {
  const { network, members, steps } = options;
  const weights = network.type === "mlp" ? countWeights(network, workload) : CACHED_WEIGHTS;
  const divergence = members * steps * (1e-4 + 2e-8 * weights);
  const kernels = workload.isClassification ? 1 : 2 * workload.outputs;
  const tuning =
    kernels * 50 * estimateEvidenceSeconds(Math.min(rows, FSVI_KERNEL_ROWS), 1, workload);
  return estimateEnsembleSeconds(options, rows, workload) + divergence + tuning;
}

/** The options of `exactGp` that decide its cost, as JSON. */
interface GpOptions {
  readonly kernel: { kernels?: unknown[] };
  readonly optimizeRows: number;
  readonly maxIterations: number;
}

function estimateGpSeconds(
  { kernel, optimizeRows, maxIterations }: GpOptions,
  rows: number,
  heldOutRows: number,
  workload: Workload,
): number {
  const { isClassification, outputs, slowdown } = workload;
  const kernelTerms = kernel.kernels?.length ?? 1;
  const tuningRows = Math.min(rows, isClassification ? optimizeRows / 2 : optimizeRows);
  const tuning = maxIterations * estimateEvidenceSeconds(tuningRows, kernelTerms, workload);
  const conditioning = 8e-12 * rows ** 3 + kernelTerms * estimateGramSeconds(rows, workload);
  const prediction = 2.5e-11 * heldOutRows * rows ** 2;
  const compilation = 0.1 / slowdown;
  const newtonSteps = isClassification ? 4 : 1;
  return compilation + outputs * newtonSteps * (tuning + (conditioning + prediction));
}

export interface Seconds {
  /** To cross-validate a candidate. */
  readonly scoring: number;
  /** To fit it on all the rows afterwards, or 0 if it will not be. */
  readonly refitting: number;
}

export function estimateSeconds(
  candidate: Candidate,
  { folds, scoredFolds }: Folds,
  workload: Workload,
): Seconds {
  // Through JSON, a kernel or network becomes its description.
  const options: unknown = JSON.parse(JSON.stringify(createMethod(candidate).options));
  function estimateFit(heldOutRows: number): number {
    const rows = Math.min(workload.rows - heldOutRows, candidate.maxRows ?? Infinity);
    const estimates = {
      gp: () => estimateGpSeconds(options as GpOptions, rows, heldOutRows, workload),
      ensemble: () => estimateEnsembleSeconds(options as EnsembleOptions, rows, workload),
      fsvi: () => estimateFsviSeconds(options as EnsembleOptions, rows, workload),
    };
    return workload.slowdown * estimates[candidate.method]();
  }
  const isRefitted = candidate.refit || scoredFolds === 0;
  return {
    scoring: scoredFolds * estimateFit(workload.rows / folds),
    refitting: isRefitted ? estimateFit(0) : 0,
  };
}
