import type { FitOptions, Mixing } from "@fsvi/model";
import { contextOf, parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Sampler } from "../samplers/sampler";
import { judged } from "./mixing";
import { planOptions } from "./plan";
import { runChains } from "./run";
import { stackDraws } from "./stack";

/** Options of {@link sample}. */
export interface RunOptions extends FitOptions {
  /** They run in turn. Defaults to 4. */
  chains?: number;
  /** Steps at the start of each chain, which tune the sampler and are dropped. Defaults to 1,000. */
  warmup?: number;
  /** How many each chain keeps. Defaults to 1,000. */
  draws?: number;
  /** Steps for each draw that is kept. Defaults to 1. */
  thin?: number;
  /** Gets the run so far from time to time, and when it is aborted. It is awaited. */
  onCheckpoint?: (bytes: Uint8Array) => unknown;
  /** The time between checkpoints. Defaults to 60. */
  checkpointSeconds?: number;
  /** A checkpoint of this same run. On the same device it ends with the same draws as one that never stopped. */
  resume?: Uint8Array;
}

/** What {@link sample} gives. */
export interface Chains<Position> {
  /** Like a position, with chains × draws in front of each tensor's axes. */
  readonly draws: Position;
  /** The mean of each figure that the sampler reports, over the steps after warm-up. */
  readonly statistics: Readonly<Record<string, number>>;
  /** Over up to 200 of the coordinates. */
  readonly mixing: Mixing;
  /** Reasons not to trust the draws. */
  readonly warnings: readonly string[];
}

const schema = z.strictObject(planOptions({ warmup: 1000, draws: 1000, thin: 1 }));

const MAX_R_HAT = 1.05;

/**
 * Runs several chains of a sampler, and says how well they mixed.
 *
 * @param start - A position, or a function that draws one for each chain. Only scattered starts can show that chains disagree.
 * @throws {@link ChainError} with the step, if a chain is not finite.
 */
export async function sample<Position>(
  sampler: Sampler<Position>,
  start: Position | ((key: Key) => Position),
  { seed, signal, onProgress, ...given }: RunOptions = {},
): Promise<Chains<Position>> {
  const plan = parseOptions("sample", schema, given);
  const { key, monitor } = contextOf({ seed, signal, onProgress });
  const [startKey, runKey] = T.splitKey(key);
  const starts = T.splitKey(startKey, plan.chains).map((k) =>
    typeof start === "function" ? (start as (key: Key) => Position)(k) : start,
  );
  const run = await runChains(sampler, starts, plan, { key: runKey, monitor });

  const draws = T.treeMap(
    (leaf) => T.reshape(leaf, [plan.chains, plan.draws, ...leaf.shape.slice(1)]),
    stackDraws(run.draws),
  );
  const coordinates = T.treeLeaves(draws).map((leaf) =>
    T.reshape(T.cast(leaf, "float64"), [plan.chains, plan.draws, -1]),
  );
  return { draws, statistics: run.statistics, ...judged(T.concat(coordinates, 2), run, MAX_R_HAT) };
}
