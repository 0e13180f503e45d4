/** Where a fit has got to. */
export interface Progress {
  /** What it is doing, such as "training" or "fitting the prior". */
  readonly phase: string;
  /** Steps done in this phase. */
  readonly step: number;
  /** The most that the phase can take. */
  readonly steps: number;
  /** The latest value of what is being minimised. */
  readonly loss?: number;
}

/** How a running fit reports progress, yields to the event loop and learns that it was aborted. */
export interface Monitor {
  /** Whether it is time to {@link report}, so that the event loop is not kept waiting. */
  due(): boolean;
  /** Tells the caller, lets the event loop run if that is due, and throws if the fit was aborted. */
  report(progress: Progress): Promise<void>;
}

const SLICE_MS = 30;

// Timers are slowed to a millisecond or more; Node's setImmediate is not.
const { setImmediate: defer = setTimeout } = globalThis as {
  setImmediate?: (f: () => void) => unknown;
};

export function createMonitor(
  signal?: AbortSignal,
  onProgress?: (progress: Progress) => void,
): Monitor {
  let deadline = -Infinity;
  const due = () => performance.now() >= deadline;
  return {
    due,
    async report(progress) {
      signal?.throwIfAborted();
      onProgress?.(progress);
      if (due()) {
        await new Promise<void>((resume) => defer(resume));
        deadline = performance.now() + SLICE_MS;
      }
      signal?.throwIfAborted();
    },
  };
}

/** A monitor whose reports carry another name for their phase. */
export function renamePhase(monitor: Monitor, phase: string): Monitor {
  return { due: monitor.due, report: (progress) => monitor.report({ ...progress, phase }) };
}
