import {
  abs,
  cast,
  deviceInfo,
  max,
  NumericalError,
  type ProfileEntry,
  setDevice,
  startProfile,
  sub,
} from "@fsvi/tensor-core";
import type { Workload } from "./workloads";

/** PyTorch is timed with the same settings. */
export const TIMING = { warmUpMs: 500, batchMs: 200, batches: 7 };

/** Repeats `step` for `duration` milliseconds, and at least once. */
export async function millisecondsPerStep(step: () => unknown, duration: number): Promise<number> {
  const start = performance.now();
  let steps = 0;
  do {
    // An await would be a measurable part of the smallest steps.
    const result = step();
    if (result instanceof Promise) await result;
    steps++;
  } while (performance.now() - start < duration);
  return (performance.now() - start) / steps;
}

/** The median time of a step over the batches, in milliseconds. */
export async function timeWorkload(workload: Workload): Promise<number> {
  const step = await workload.prepare();
  await step();
  await millisecondsPerStep(step, TIMING.warmUpMs);
  const times: number[] = [];
  while (times.length < TIMING.batches) times.push(await millisecondsPerStep(step, TIMING.batchMs));
  return times.sort((a, b) => a - b)[TIMING.batches >> 1];
}

/** The time in each operation, over a second's steps. */
export async function profileWorkload(
  workload: Workload,
): Promise<{ steps: number; operations: ProfileEntry[] }> {
  const step = await workload.prepare();
  await millisecondsPerStep(step, TIMING.warmUpMs);
  const recording = startProfile();
  let steps = 0;
  const countStep = () => {
    steps++;
    return step();
  };
  await millisecondsPerStep(countStep, 1000);
  return { steps, operations: recording.stop() };
}

/**
 * The largest gap between this device's result and the js device's, relative to the largest entry.
 * It takes the second step, which depends on the first one's gradient and update.
 */
export async function compareWithJsDevice(workload: Workload): Promise<number> {
  const runTwoSteps = async () => {
    const step = await workload.prepare();
    await step();
    return step();
  };
  const { device, isa, threads } = deviceInfo();
  const actual = await runTwoSteps();
  setDevice("js");
  try {
    const expected = await runTwoSteps();
    const largestError = max(abs(cast(sub(actual, expected), "float64"))).item();
    const gap = largestError / max(abs(expected)).item();
    const tolerance = expected.dtype === "float32" ? 1e-4 : 1e-10;
    if (gap <= tolerance) return gap;
    throw new NumericalError(`${workload.name} differs from the js device by ${gap} of its size.`);
  } finally {
    setDevice(device, { isa: isa ?? undefined, threads });
  }
}

/** One at a time, so that no timing disturbs another. */
export async function mapSequentially<Item, Result>(
  items: readonly Item[],
  transform: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (const item of items) results.push(await transform(item));
  return results;
}
