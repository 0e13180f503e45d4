import { once } from "node:events";
import { Worker } from "bullmq";
import { hashContent, jobSchema, type Outcome, readRelease, toFailure } from "../jobs/job";
import { connect, dataKey, QUEUE, QueueError, redactAddress } from "../jobs/redis";
import { createThreadRunner, defaultWorkerCount } from "../jobs/threads";
import { note } from "../terminal/output";

/** A job is given up after this many workers die running it, since it may be what kills them. */
const MAX_TAKEOVERS = 3;

interface Options {
  queue: string;
  lease: number;
  workers?: number;
}

/** Resolves at the first SIGINT or SIGTERM. It then stops listening, so a second signal ends the process. */
async function waitForStopSignal(): Promise<void> {
  const listening = new AbortController();
  await Promise.race(
    ["SIGINT", "SIGTERM"].map((name) => once(process, name, { signal: listening.signal })),
  );
  listening.abort();
}

export async function run({
  queue,
  lease,
  workers = defaultWorkerCount(),
}: Options): Promise<void> {
  const redis = await connect(queue, { waitForever: true });
  // The fits run in other threads, so that this one is free to renew their leases.
  const threads = createThreadRunner(workers);

  async function runQueuedJob(payload: unknown): Promise<Outcome> {
    const { data: job } = jobSchema.safeParse(payload);
    if (job?.release !== readRelease())
      return toFailure(
        new QueueError(
          "The worker and the comparison are different releases of fsvi. Install the same on both.",
        ),
      );
    const data = await redis.getBuffer(dataKey(job.data));
    if (!data || hashContent(data) !== job.data)
      return toFailure(new QueueError("The queue has lost the data. Run the comparison again."));
    const name = `${job.method}, split ${job.split + 1}`;
    note(`${name}: started`);
    const outcome = await new Promise<Outcome>((resolve) =>
      threads.run(job, data, async (finished) => resolve(finished)),
    );
    note(`${name}: ${"failure" in outcome ? outcome.failure.message : "done"}`);
    return outcome;
  }

  const worker = new Worker(QUEUE, ({ data }) => runQueuedJob(data), {
    connection: redis,
    concurrency: workers,
    lockDuration: 1000 * lease,
    stalledInterval: 500 * lease,
    maxStalledCount: MAX_TAKEOVERS,
  });
  let lastMessage = "";
  worker.on("error", ({ message }) => {
    if (message !== lastMessage) note(`${redactAddress(queue)}: ${message}`);
    lastMessage = message;
  });
  note(`Taking jobs from ${redactAddress(queue)}, ${workers} at a time.`);

  await waitForStopSignal();
  note(
    "Stopping once the running jobs have ended. Another signal stops at once, and leaves them to other workers.",
  );
  await worker.close();
  await threads.close();
  redis.disconnect();
}
