import { type Key, randomKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { parseOptions } from "../options/parse";
import { createMonitor, type Monitor, type Progress } from "./monitor";

/** Options of `fit`. */
export interface FitOptions {
  /** Decides all randomness: the same seed gives the same posterior. Defaults to 0. */
  seed?: number;
  /** Stops the fit, which then rejects with the signal's reason. Defaults to none. */
  signal?: AbortSignal;
  /** Called as the fit goes on. If it throws, the fit rejects with that error. Defaults to none. */
  onProgress?: (progress: Progress) => void;
  /**
   * Whether to check the error bars by cross-validation on few rows, which takes up to four more fits, and to
   * widen them for unfamiliar inputs. False gives the method's own posterior. Defaults to true, but to false
   * for data without groups if you give the noise or a trained network.
   */
  safeguards?: boolean;
}

/** What a running fit is given besides its data. */
export interface FitContext {
  /** The source of all its randomness. */
  readonly key: Key;
  /** For progress and abort. */
  readonly monitor: Monitor;
}

export const fitOptionFields = {
  seed: z.int().default(0).describe("Decides all randomness."),
  signal: z
    .custom<AbortSignal>((value) => Object(value).throwIfAborted, "expected an AbortSignal")
    .optional()
    .describe("Stops the work, which then rejects with the signal's reason."),
  onProgress: z
    .custom<(progress: Progress) => void>(
      (value) => typeof value === "function",
      "expected a function",
    )
    .optional()
    .describe("Called as the work goes on."),
};

const schema = z.strictObject({ ...fitOptionFields, safeguards: z.boolean().optional() });

const OUTER_CONTEXT = Symbol.for("fsvi.context");

/** The options of a fit that is one step of another, whose key and monitor it takes. The outer fit has the safeguards. */
export const nestFit = (context: FitContext): FitOptions =>
  ({ [OUTER_CONTEXT]: context, safeguards: false }) as FitOptions;

/** Checks the options of a fit and makes its context. It throws if the fit was aborted already. */
export function startFit(options?: FitOptions): FitContext {
  const outer = (options as { [OUTER_CONTEXT]?: FitContext } | undefined)?.[OUTER_CONTEXT];
  if (outer) return outer;
  const { seed, signal, onProgress } = parseOptions("fit", schema, options);
  signal?.throwIfAborted();
  return { key: randomKey(seed), monitor: createMonitor(signal, onProgress) };
}
