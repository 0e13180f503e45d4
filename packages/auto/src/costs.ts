// What a candidate is expected to take, in seconds of one thread with AVX-512. The rates are fitted to timings, to within about half.
import type { Problem } from "@fsvi/model";
import { deviceInfo, type Shape } from "@fsvi/tensor-core";
import { type Candidate, methodOf, type Plan } from "./plan";

/** All that a plan knows of the data and the machine. */
export interface Size {
  readonly rows: number;
  readonly inputShape: Shape;
  readonly outputs: number;
  readonly classes: boolean;
  /** How many times as long as those seconds the device takes. */
  readonly slowness: number;
}

/** The number of threads has no part in it, so that it does not change a model. */
export function sizeOf({ inputShape, y, classes }: Problem, rows: number): Size {
  const { device, isa } = deviceInfo();
  const slowness = device !== "native" ? 100 : isa === "avx512" ? 1 : isa === "avx2" ? 2 : 4;
  return { rows, inputShape, outputs: y.shape[1], classes: classes !== undefined, slowness };
}

const inputsOf = ({ inputShape }: Size) => inputShape.reduce((a, b) => a * b);

function ensembleSeconds(options: Record<string, unknown>, rows: number, size: Size): number {
  const { network, members, steps, batchSize } = JSON.parse(JSON.stringify(options)) as {
    network: { type: string; hidden: number[] };
  } & Record<"members" | "steps" | "batchSize", number>;
  const widths = network.type === "mlp" ? [inputsOf(size), ...network.hidden, size.outputs] : [];
  const weights = widths.slice(1).reduce((total, width, i) => total + width * widths[i], 0);
  const perRow = network.type === "mlp" ? 7e-11 * weights : 2e-7 * inputsOf(size);
  const stepping = steps * (3.5e-5 + perRow * Math.min(batchSize, rows));
  const validating = 20 * perRow * Math.min(rows / 10, 2000);
  return 3e-8 * rows * inputsOf(size) + members * (0.05 / size.slowness + stepping + validating);
}

function processSeconds(
  options: Record<string, unknown>,
  rows: number,
  tested: number,
  size: Size,
): number {
  const { kernel, optimizeRows, maxIterations } = JSON.parse(JSON.stringify(options)) as {
    kernel: { kernels?: unknown[] };
  } & Record<"optimizeRows" | "maxIterations", number>;
  const gram = (n: number) =>
    1.2e-9 * n ** 2 * (5 + inputsOf(size)) * (kernel.kernels?.length ?? 1);
  const tuned = Math.min(rows, size.classes ? optimizeRows / 2 : optimizeRows);
  const tuning = maxIterations * (5e-4 + 2e-11 * tuned ** 3 + gram(tuned));
  const conditioning = 8e-12 * rows ** 3 + gram(rows) + 2.5e-11 * tested * rows ** 2;
  // For classes each solve is a few Newton steps.
  return 0.1 / size.slowness + size.outputs * (size.classes ? 4 : 1) * (tuning + conditioning);
}

/** To score it, and then to fit it again if it is. */
export function secondsOf(
  candidate: Candidate,
  { folds, scoredFolds }: Omit<Plan, "candidates">,
  size: Size,
): [scoring: number, refitting: number] {
  const { options } = methodOf(candidate);
  const fit = (heldOut: number) => {
    const rows = Math.min(size.rows - heldOut, candidate.maxRows ?? Infinity);
    const seconds =
      candidate.method === "gp"
        ? processSeconds(options, rows, heldOut, size)
        : ensembleSeconds(options, rows, size);
    return size.slowness * seconds;
  };
  return [scoredFolds * fit(size.rows / folds), candidate.refit || scoredFolds === 0 ? fit(0) : 0];
}
