import { type FitOptions, type Mixing, OptionError } from "@fsvi/model";
import { parseOptions, startFit } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Sampler } from "../samplers/sampler";
import { diagnoseMixing } from "./mixing";
import { planOptions } from "./plan";
import { runChains } from "./run";
import { stackDraws } from "./stack";

/** Options of {@link sample}. */
export interface RunOptions extends FitOptions {
  /** The number of independent chains. They run one after another. Defaults to 4. */
  chains?: number;
  /** Steps at the start of each chain, which tune the sampler and are discarded. Defaults to 1,000. */
  warmup?: number;
  /** The number of draws that each chain keeps, at least 4. Defaults to 1,000. */
  draws?: number;
  /** Thinning: the steps for each draw that is kept. Defaults to 1. */
  thin?: number;
  /** Receives a checkpoint of the run from time to time, and when the run is aborted. It is awaited. By default none is made. */
  onCheckpoint?: (bytes: Uint8Array) => unknown;
  /** The seconds between checkpoints. Defaults to 60. */
  checkpointSeconds?: number;
  /** A checkpoint of this same run, to resume from. On the same device the draws are those of a run that never stopped. */
  resume?: Uint8Array;
}

/** The result of {@link sample}. */
export interface Chains<Position> {
  /** A tree like a position, with chains × draws in front of each tensor's axes. */
  readonly draws: Position;
  /** The mean of each statistic that the sampler reports, over the steps after warm-up. */
  readonly statistics: Readonly<Record<string, number>>;
  /** The worst R-hat and effective sample sizes among up to 200 of the coordinates. */
  readonly mixing: Mixing;
  /** Reasons not to trust the draws. */
  readonly warnings: readonly string[];
}

const schema = z.strictObject(planOptions({ warmup: 1000, draws: 1000, thin: 1 }));

const MAX_R_HAT = 1.05;

/** Users may write samplers of their own, so its parts are checked. */
function checkSampler(sampler: Sampler<unknown>): void {
  if (typeof sampler?.init !== "function" || typeof sampler.step !== "function")
    throw new OptionError(
      "sample: sampler must have init and step, as the result of nutsSampler(logDensity) has.",
    );
  if (!z.int().positive().optional().safeParse(sampler.period).success)
    throw new OptionError(
      `sample: the sampler's period must be a whole number from 1, not ${sampler.period}.`,
    );
}

/**
 * Runs several chains of a sampler, and says how well they mixed.
 *
 * @param start - A position, or a function that draws one for each chain. Only dispersed starts can show that chains disagree.
 * @throws {@link ChainError} with the step, if a chain is not finite.
 */
export async function sample<Position>(
  sampler: Sampler<Position>,
  start: Position | ((key: Key) => Position),
  { seed, signal, onProgress, ...options }: RunOptions = {},
): Promise<Chains<Position>> {
  checkSampler(sampler);
  const plan = parseOptions("sample", schema, options);
  const { key, monitor } = startFit({ seed, signal, onProgress });
  const [startKey, runKey] = T.splitKey(key);
  const drawStart = typeof start === "function" ? (start as (key: Key) => Position) : () => start;
  const starts = T.splitKey(startKey, plan.chains).map((chainKey) => drawStart(chainKey));
  const run = await runChains(sampler, starts, plan, { key: runKey, monitor });

  const draws = T.treeMap(
    (leaf) => T.reshape(leaf, [plan.chains, plan.draws, ...leaf.shape.slice(1)]),
    stackDraws(run.draws),
  );
  const coordinates = T.treeLeaves(draws).map((leaf) =>
    T.reshape(T.cast(leaf, "float64"), [plan.chains, plan.draws, -1]),
  );
  const { mixing, warnings } = diagnoseMixing(T.concat(coordinates, 2), run, MAX_R_HAT);
  return { draws, statistics: run.statistics, mixing, warnings };
}
