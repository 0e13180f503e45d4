// Jobs on BullMQ. A job's id is its hash, so adding it again, as a resumed comparison does, adds nothing.
import { setTimeout as sleep } from "node:timers/promises";
import { FsviError, SizeLimitError } from "@fsvi/tensor-core";
import { Queue } from "bullmq";
import { note } from "../terminal/output";
import { computeJobId, type Job, type Outcome, outcomeSchema, type Runner, toFailure } from "./job";
import { connect, dataKey, KEEP_SECONDS, QUEUE, QueueError, redactAddress } from "./redis";

const POLL_MS = 500;

/** Redis holds no larger value. */
const MAX_BYTES = 500e6;

export async function createQueueRunner(address: string): Promise<Runner> {
  const redis = await connect(address, { waitForever: false });
  const expiry = { age: KEEP_SECONDS };
  const queue = new Queue<Job>(QUEUE, {
    connection: redis,
    defaultJobOptions: { removeOnComplete: expiry, removeOnFail: expiry },
  });
  // Each command reports a lost connection itself.
  queue.on("error", () => undefined);
  note(`The jobs wait at ${redactAddress(address)} for \`fsvi worker --queue\` to take them.`);

  /** Stores a split, or only renews its expiry if the server has it already. */
  async function upload(key: string, data: Uint8Array): Promise<void> {
    if (await redis.expire(key, KEEP_SECONDS)) return;
    const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
    await redis.set(key, bytes, "EX", KEEP_SECONDS);
  }

  // Jobs on the same split share one upload.
  const pendingUploads = new Map<string, Promise<unknown>>();
  async function enqueue(job: Job, data: Uint8Array): Promise<void> {
    if (data.length > MAX_BYTES)
      throw new SizeLimitError(
        `A split has ${Math.round(data.length / 1e6)} MB, and a queue takes ${MAX_BYTES / 1e6}. Use --shard.`,
      );
    const key = dataKey(job.data);
    if (!pendingUploads.has(key)) {
      const pending = upload(key, data).finally(() => pendingUploads.delete(key));
      pendingUploads.set(key, pending);
    }
    await pendingUploads.get(key);
    await queue.add("fit", job, { jobId: computeJobId(job) });
  }

  let isOpen = true;
  /** Polls rather than listening for events, so that it also notices a job that the server has lost. */
  async function waitForOutcome(job: Job, data: Uint8Array): Promise<Outcome | undefined> {
    for (; isOpen; await sleep(POLL_MS)) {
      const state = await queue.getJobState(computeJobId(job));
      if (state === "unknown") await enqueue(job, data);
      if (state !== "completed" && state !== "failed") continue;
      const finished = await queue.getJob(computeJobId(job));
      if (!finished) continue;
      const { data: outcome } = outcomeSchema.safeParse(finished.returnvalue);
      if (outcome) return outcome;
      const reason = finished.failedReason ?? "the result is damaged";
      return toFailure(new QueueError(`No worker finished it: ${reason}.`));
    }
    return undefined;
  }

  return {
    async run(job, data, saveOutcome) {
      try {
        const outcome = await waitForOutcome(job, data);
        if (!outcome) return;
        await saveOutcome(outcome);
        await queue.remove(computeJobId(job));
      } catch (cause) {
        if (cause instanceof FsviError) throw cause;
        throw new QueueError(
          `The queue at ${redactAddress(address)} failed: ${(cause as Error).message} The same command goes on from the results so far.`,
          { cause },
        );
      }
    },
    async close() {
      isOpen = false;
      await queue.close();
      redis.disconnect();
    },
  };
}
