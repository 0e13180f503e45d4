import { OptionError } from "@fsvi/model";
import { FsviError } from "@fsvi/tensor-core";
import { Redis } from "ioredis";

/** The queue cannot be reached, or refuses the work. */
export class QueueError extends FsviError {
  override readonly name = "QueueError";
}

export const QUEUE = "fsvi";

/** Data and results that nobody collects expire after this long. */
export const KEEP_SECONDS = 7 * 24 * 3600;

export const dataKey = (hash: string): string => `fsvi:data:${hash}`;

/** The address without any password, for messages. */
export function redactAddress(address: string): string {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url && /^rediss?:$/.test(url.protocol) && url.host)
    return `${url.protocol}//${url.host}${url.pathname}`;
  throw new OptionError("--queue takes an address such as redis://localhost:6379.");
}

/**
 * Fails at once if the server is not there. A connection that is lost later is tried again.
 *
 * With `waitForever`, commands wait for the reconnection however long it takes. Otherwise they fail
 * after about ten seconds.
 */
export async function connect(
  address: string,
  { waitForever }: { waitForever: boolean },
): Promise<Redis> {
  const name = redactAddress(address);
  let wasReady = false;
  let lastError = undefined as Error | undefined;
  const redis = new Redis(address, {
    lazyConnect: true,
    maxRetriesPerRequest: waitForever ? null : 20,
    retryStrategy: (attempt) => (wasReady ? Math.min(50 * attempt, 2000) : null),
  });
  redis.on("error", (error: Error) => {
    lastError = error;
  });
  try {
    await redis.connect();
    await redis.ping();
  } catch (cause) {
    redis.disconnect();
    const { message, code } = (lastError ?? cause) as NodeJS.ErrnoException;
    throw new QueueError(
      `Cannot use the queue at ${name}: ${(message || code)?.replace(/\.$/, "")}.`,
      { cause },
    );
  }
  wasReady = true;
  return redis;
}
