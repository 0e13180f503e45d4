// Jobs on BullMQ. A job's id is its hash, so adding it again, as a resumed comparison does, adds nothing.
import { setTimeout as sleep } from "node:timers/promises";
import { FsviError, SizeLimitError } from "@fsvi/tensor-core";
import { Queue } from "bullmq";
import { note } from "../terminal/output";
import { failureOf, idOf, type Job, type Outcome, outcomeSchema, type Runner } from "./job";
import { connect, dataKey, KEEP_SECONDS, QUEUE, QueueError, shown } from "./redis";

const POLL_MS = 500;

/** Redis holds no larger value. */
const MAX_BYTES = 500e6;

export async function queueRunner(address: string): Promise<Runner> {
  const redis = await connect(address, false);
  const expiry = { age: KEEP_SECONDS };
  const queue = new Queue<Job>(QUEUE, {
    connection: redis,
    defaultJobOptions: { removeOnComplete: expiry, removeOnFail: expiry },
  });
  // Each command reports a lost connection itself.
  queue.on("error", () => undefined);
  note(`The jobs wait at ${shown(address)} for \`fsvi worker --queue\` to take them.`);

  const sending = new Map<string, Promise<unknown>>();
  async function add(job: Job, data: Uint8Array): Promise<void> {
    if (data.length > MAX_BYTES)
      throw new SizeLimitError(
        `A split has ${Math.round(data.length / 1e6)} MB, and a queue takes ${MAX_BYTES / 1e6}. Use --shard.`,
      );
    const key = dataKey(job.data);
    const send = async () =>
      (await redis.expire(key, KEEP_SECONDS)) ||
      redis.set(key, Buffer.from(data.buffer, data.byteOffset, data.length), "EX", KEEP_SECONDS);
    if (!sending.has(key))
      sending.set(
        key,
        send().finally(() => sending.delete(key)),
      );
    await sending.get(key);
    await queue.add("fit", job, { jobId: idOf(job) });
  }

  let isOpen = true;
  /** It asks, and does not listen for events, so that it also notices a job that the server has lost. */
  async function outcomeOf(job: Job, data: Uint8Array): Promise<Outcome | undefined> {
    for (; isOpen; await sleep(POLL_MS)) {
      const state = await queue.getJobState(idOf(job));
      if (state === "unknown") await add(job, data);
      const ended =
        (state === "completed" || state === "failed") && (await queue.getJob(idOf(job)));
      if (!ended) continue;
      const { data: outcome } = outcomeSchema.safeParse(ended.returnvalue);
      return (
        outcome ??
        failureOf(
          new QueueError(
            `No worker finished it: ${ended.failedReason ?? "the result is damaged"}.`,
          ),
        )
      );
    }
    return undefined;
  }

  return {
    async run(job, data, keep) {
      try {
        const outcome = await outcomeOf(job, data);
        if (!outcome) return;
        await keep(outcome);
        await queue.remove(idOf(job));
      } catch (cause) {
        if (cause instanceof FsviError) throw cause;
        throw new QueueError(
          `The queue at ${shown(address)} failed: ${(cause as Error).message} The same command goes on from the results so far.`,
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
