import { availableParallelism } from "node:os";
import type { Progress } from "@fsvi/model";
import { deviceInfo } from "@fsvi/tensor-core";
import { Piscina } from "piscina";
import { appPath } from "../assets";
import { type Outcome, type Runner, toFailure } from "./job";

/** One job at a time on a GPU, and otherwise one for each thread that the device may use. */
export function defaultWorkerCount(): number {
  const { device, threads } = deviceInfo();
  if (device === "native") return threads;
  return device === "js" ? availableParallelism() : 1;
}

export function createThreadRunner(
  workers: number,
  onProgress?: (progress: Progress) => void,
): Runner {
  const pool = new Piscina({
    filename: appPath("dist/job-thread.js"),
    minThreads: 0,
    maxThreads: workers,
    idleTimeout: 60_000,
    // Naming the device keeps each thread from warning again that there is no addon.
    env: { ...process.env, FSVI_DEVICE: deviceInfo().device } as Record<string, string>,
  });
  if (onProgress) pool.on("message", onProgress);
  return {
    async run(job, data, saveOutcome) {
      // A thread that dies, such as by running out of memory, fails only its own job.
      const outcome: Outcome = await pool.run({ job, data }).catch(toFailure);
      await saveOutcome(outcome);
    },
    close: () => pool.destroy(),
  };
}
