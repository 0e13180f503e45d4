import type { Progress } from "@fsvi/model";
import { note } from "../terminal/output";
import type { ShowProgress } from "../terminal/progress";
import type { Outcome } from "./job";
import { readOutcome, writeOutcome } from "./store";
import type { Task } from "./study";
import { createThreadRunner, defaultWorkerCount } from "./threads";

export interface RunOptions {
  /** The folder where each result is stored as it arrives, and looked for before its job is run. */
  readonly out?: string;
  /** The address of a Redis queue. Without one, the jobs run in local threads. */
  readonly queue?: string;
  /** How many local threads to use. */
  readonly workers?: number;
}

/** The outcome of each task. One that is stored is not run again, unless it failed. */
export async function runTasks(
  tasks: readonly Task[],
  { out, queue, workers }: RunOptions,
  show?: ShowProgress,
): Promise<Map<string, Outcome>> {
  const outcomes = new Map<string, Outcome>();
  for (const { id } of tasks) {
    const stored = out === undefined ? undefined : await readOutcome(out, id);
    if (stored && "measured" in stored) outcomes.set(id, stored);
  }
  const pending = tasks.filter(({ id }) => !outcomes.has(id));
  if (outcomes.size > 0)
    note(`${outcomes.size} of ${tasks.length} fits are in ${out} already, and are not run again.`);
  if (pending.length === 0) return outcomes;

  let label = `${pending.length} fits to run`;
  const showProgress = (fitProgress?: Progress) => {
    const detail = fitProgress
      ? `${fitProgress.phase} ${fitProgress.step}/${fitProgress.steps}, `
      : "";
    show?.(label, { phase: `${detail}fits`, step: outcomes.size, steps: tasks.length });
  };
  // The queue's client is slow to load, so it is imported only when it is used.
  const runner =
    queue === undefined
      ? createThreadRunner(workers ?? defaultWorkerCount(), showProgress)
      : await (await import("./queue")).createQueueRunner(queue);
  showProgress();
  try {
    await Promise.all(
      pending.map(({ id, job, data }) =>
        runner.run(job, data, async (outcome) => {
          if (out !== undefined) await writeOutcome(out, id, outcome);
          outcomes.set(id, outcome);
          label = `${job.method}, split ${job.split + 1}: ${"failure" in outcome ? "failed" : "done"}`;
          showProgress();
        }),
      ),
    );
  } finally {
    await runner.close();
  }
  return outcomes;
}
