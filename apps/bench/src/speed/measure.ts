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

/** The same on both sides. */
export const TIMING = { warmUpMs: 500, batchMs: 200, batches: 7 };

export function millisecondsPerStep(step: () => unknown, duration: number): number {
  const start = performance.now();
  let steps = 0;
  do step();
  while ((steps++, performance.now() - start < duration));
  return (performance.now() - start) / steps;
}

/** The median time of a step over the batches, in milliseconds. */
export function measure(workload: Workload): number {
  const step = workload.prepare();
  step();
  millisecondsPerStep(step, TIMING.warmUpMs);
  const times = Array.from({ length: TIMING.batches }, () =>
    millisecondsPerStep(step, TIMING.batchMs),
  );
  return times.sort((a, b) => a - b)[TIMING.batches >> 1];
}

/** The time in each operation, over a second's steps. */
export function profile(workload: Workload): { steps: number; operations: ProfileEntry[] } {
  const step = workload.prepare();
  millisecondsPerStep(step, TIMING.warmUpMs);
  const recording = startProfile();
  let steps = 0;
  millisecondsPerStep(() => (steps++, step()), 1000);
  return { steps, operations: recording.stop() };
}

/**
 * The largest gap between this device's result and the js device's, relative to the largest entry.
 * It takes the second step, which depends on the first one's gradient and update.
 */
export function gapFromReference(workload: Workload): number {
  const secondStep = () => {
    const step = workload.prepare();
    step();
    return step();
  };
  const { device, isa, threads } = deviceInfo();
  const actual = secondStep();
  setDevice("js");
  try {
    const expected = secondStep();
    const gap = max(abs(cast(sub(actual, expected), "float64"))).item() / max(abs(expected)).item();
    if (gap <= (expected.dtype === "float32" ? 1e-4 : 1e-10)) return gap;
    throw new NumericalError(`${workload.name} differs from the js device by ${gap} of its size.`);
  } finally {
    setDevice(device, { isa: isa ?? undefined, threads });
  }
}
