import { shareState } from "../shared-state";

/** The time that one operation took, over all its calls. */
export interface ProfileEntry {
  /** What the device ran, with its shapes. Fused element-wise work is one operation. */
  readonly operation: string;
  /** Runs of the programs that hold it. All the iterations of a loop on `native` count as one. */
  readonly calls: number;
  /** The total time of those calls. */
  readonly milliseconds: number;
}

/** A recording, as {@link startProfile} returns it. */
export interface Profile {
  /** Ends it, and gives the operations that ran since it began, the most costly first. */
  stop(): ProfileEntry[];
}

const recordings = shareState("profiles", new Set<Map<string, ProfileEntry>>());

export const isProfiling = (): boolean => recordings.size > 0;

export function recordTime(operation: string, milliseconds: number): void {
  for (const entries of recordings) {
    const before = entries.get(operation) ?? { calls: 0, milliseconds: 0 };
    entries.set(operation, {
      operation,
      calls: before.calls + 1,
      milliseconds: before.milliseconds + milliseconds,
    });
  }
}

/** Calls `f`, and records its time if a profile is running. The label is computed only then. */
export function timeOperation<T>(operation: () => string, f: () => T): T {
  if (!isProfiling()) return f();
  const start = performance.now();
  const result = f();
  recordTime(operation(), performance.now() - start);
  return result;
}

/**
 * Times every operation that the device runs on this thread, until the profile is stopped. Programs
 * are the same as without it. A GPU works asynchronously, so there its time shows under `download`.
 */
export function startProfile(): Profile {
  const entries = new Map<string, ProfileEntry>();
  recordings.add(entries);
  return {
    stop() {
      recordings.delete(entries);
      return [...entries.values()].sort((a, b) => b.milliseconds - a.milliseconds);
    },
  };
}
