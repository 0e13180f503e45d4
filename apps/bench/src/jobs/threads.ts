import { availableParallelism } from "node:os";
import type { Progress } from "@fsvi/model";
import { deviceInfo } from "@fsvi/tensor-core";
import { Piscina } from "piscina";
import { appPath } from "../assets";
import { failureOf, type Outcome, type Runner } from "./job";

/** One job at a time on a GPU, and otherwise one for each thread that the device may use. */
export function usualWorkers(): number {
  const { device, threads } = deviceInfo();
  return device === "native" ? threads : device === "js" ? availableParallelism() : 1;
}

export function threadRunner(workers: number, onProgress?: (progress: Progress) => void): Runner {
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
    // A thread that dies, as for want of memory, fails its own job alone.
    run: async (job, data, keep) =>
      keep(await (pool.run({ job, data }) as Promise<Outcome>).catch(failureOf)),
    close: () => pool.destroy(),
  };
}
