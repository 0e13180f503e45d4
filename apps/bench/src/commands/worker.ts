import { once } from "node:events";
import { Worker } from "bullmq";
import { failureOf, hashOf, jobSchema, type Outcome, release } from "../jobs/job";
import { connect, dataKey, QUEUE, QueueError, shown } from "../jobs/redis";
import { threadRunner, usualWorkers } from "../jobs/threads";
import { note } from "../terminal/output";

/** A job that has outlived so many workers may be what ended them. */
const MAX_TAKEOVERS = 3;

export async function run({
  queue,
  lease,
  workers = usualWorkers(),
}: {
  queue: string;
  lease: number;
  workers?: number;
}): Promise<void> {
  const redis = await connect(queue, true);
  // The fits run in other threads, so that this one is free to renew their leases.
  const threads = threadRunner(workers);

  async function outcomeOf(given: unknown): Promise<Outcome> {
    const { data: job } = jobSchema.safeParse(given);
    if (job?.release !== release())
      return failureOf(
        new QueueError(
          "The worker and the comparison are different releases of fsvi. Install the same on both.",
        ),
      );
    const data = await redis.getBuffer(dataKey(job.data));
    if (!data || hashOf(data) !== job.data)
      return failureOf(new QueueError("The queue has lost the data. Run the comparison again."));
    const name = `${job.method}, split ${job.split + 1}`;
    note(`${name}: started`);
    const outcome = await new Promise<Outcome>((resolve) =>
      threads.run(job, data, async (ended) => resolve(ended)),
    );
    note(`${name}: ${"failure" in outcome ? outcome.failure.message : "done"}`);
    return outcome;
  }

  const worker = new Worker(QUEUE, ({ data }) => outcomeOf(data), {
    connection: redis,
    concurrency: workers,
    lockDuration: 1000 * lease,
    stalledInterval: 500 * lease,
    maxStalledCount: MAX_TAKEOVERS,
  });
  let last = "";
  worker.on(
    "error",
    ({ message }) => last !== (last = message) && note(`${shown(queue)}: ${message}`),
  );
  note(`Taking jobs from ${shown(queue)}, ${workers} at a time.`);

  const stop = new AbortController();
  await Promise.race(
    ["SIGINT", "SIGTERM"].map((signal) => once(process, signal, { signal: stop.signal })),
  );
  stop.abort();
  note(
    "Stopping once the running jobs have ended. Another signal stops at once, and leaves them to other workers.",
  );
  await worker.close();
  await threads.close();
  redis.disconnect();
}
