import type { Progress } from "@fsvi/model";
import { note } from "../terminal/output";
import type { ShowProgress } from "../terminal/progress";
import type { Outcome } from "./job";
import { readOutcome, writeOutcome } from "./store";
import type { Task } from "./study";
import { threadRunner, usualWorkers } from "./threads";

export interface Venue {
  /** Where results are kept as they come, and looked for first. */
  readonly out?: string;
  readonly queue?: string;
  readonly workers?: number;
}

/** The outcome of each task. One that is stored is not run again, unless it failed. */
export async function runTasks(
  tasks: readonly Task[],
  { out, queue, workers }: Venue,
  show?: ShowProgress,
): Promise<Map<string, Outcome>> {
  const outcomes = new Map<string, Outcome>();
  for (const { id } of tasks) {
    const stored = out === undefined ? undefined : await readOutcome(out, id);
    if (stored && "measured" in stored) outcomes.set(id, stored);
  }
  const open = tasks.filter(({ id }) => !outcomes.has(id));
  if (outcomes.size > 0)
    note(`${outcomes.size} of ${tasks.length} fits are in ${out} already, and are not run again.`);
  if (open.length === 0) return outcomes;

  let label = `${open.length} fits to run`;
  const draw = (at?: Progress) =>
    show?.(label, {
      phase: `${at ? `${at.phase} ${at.step}/${at.steps}, ` : ""}fits`,
      step: outcomes.size,
      steps: tasks.length,
    });
  const runner =
    queue === undefined
      ? threadRunner(workers ?? usualWorkers(), draw)
      : await (await import("./queue")).queueRunner(queue);
  draw();
  try {
    await Promise.all(
      open.map(({ id, job, data }) =>
        runner.run(job, data, async (outcome) => {
          if (out !== undefined) await writeOutcome(out, id, outcome);
          outcomes.set(id, outcome);
          label = `${job.method}, split ${job.split + 1}: ${"failure" in outcome ? "failed" : "done"}`;
          draw();
        }),
      ),
    );
  } finally {
    await runner.close();
  }
  return outcomes;
}
