import { type FitContext, OptionError } from "@fsvi/model";
import { sumOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { ChainError } from "../errors";
import type { Sampler } from "../samplers/sampler";
import { readCheckpoint, type Standing, writeCheckpoint } from "./checkpoint";
import { driverOf } from "./driver";
import { keptSteps, type Plan, requireRoom } from "./plan";

export interface Run<Position> {
  /** Chain after chain. */
  readonly draws: readonly Position[];
  readonly logDensities: readonly number[];
  /** The mean of each other entry of the reports after warm-up. */
  readonly statistics: Readonly<Record<string, number>>;
  readonly divergences: number;
}

function sizeOf(position: unknown): number {
  const leaves = T.treeLeaves(position);
  if (leaves.length > 0 && leaves.every(({ dtype }) => dtype !== "int32"))
    return leaves.reduce((total, leaf) => total + leaf.size, 0);
  throw new OptionError(
    "A chain starts from a floating-point tensor, or from arrays and objects of them.",
  );
}

/** A step's key depends only on the seed, the chain and its number, so a run that resumes makes the same draws. */
export async function runChains<Position>(
  sampler: Sampler<Position>,
  starts: readonly Position[],
  plan: Plan,
  { key, monitor }: FitContext,
): Promise<Run<Position>> {
  const { chains, warmup, draws, thin, onCheckpoint } = plan;
  requireRoom(plan, sizeOf(starts[0]));
  const kept = keptSteps(plan, sampler.keptAt);
  const length = warmup + draws * thin;
  const keys = T.splitKey(key, chains);
  const total = T.jit(sumOf);

  function finite<Result>(
    chain: number,
    step: number,
    what: string,
    compute: () => Result,
    value: (result: Result) => T.Tensor,
  ): Result {
    const failure = (symptom: string, cause?: unknown) =>
      new ChainError(chain + 1, step, symptom, sampler.remedy, { cause });
    let result: Result;
    try {
      result = compute();
    } catch (cause) {
      throw cause instanceof T.NumericalError
        ? failure(cause.message.replace(/\.$/, ""), cause)
        : cause;
    }
    if (Number.isFinite(value(result).item())) return result;
    throw failure(`${what} is ${value(result).item()}`);
  }
  const initial = starts.map((start, chain) =>
    finite(chain, 0, "its start or the density there", () => sampler.init(start), total),
  );
  const driver = driverOf(sampler, initial[0], { warmup, steps: draws * thin });

  function advance(at: Standing<Position>): number {
    const report = finite(
      at.chain,
      at.step + 1,
      "the log density",
      () => driver.advance(keys[at.chain], at.step),
      (r) => r.logDensity,
    );
    const logDensity = report.logDensity.item();
    if (++at.step > warmup)
      for (const name in report) at.totals[name] = (at.totals[name] ?? 0) + report[name].item();
    if (kept.has(at.step)) {
      at.draws.push(
        finite(at.chain, at.step, "its position", () => driver.state().position, total),
      );
      at.logDensities.push(logDensity);
    }
    return logDensity;
  }

  const description = {
    sampler: sampler.description,
    chains,
    warmup,
    draws,
    thin,
    key: key.toArray<number[]>(),
  };
  let at: Standing<Position> = {
    chain: 0,
    step: 0,
    state: initial[0],
    draws: [],
    logDensities: [],
    totals: {},
    first: 0,
  };
  at.first = advance(at);
  if (plan.resume) driver.load((at = readCheckpoint(plan.resume, description, at)).state);

  let savedAt = performance.now();
  let loss = -at.first;
  async function checkpoint() {
    await onCheckpoint?.(writeCheckpoint(description, { ...at, state: driver.state() }));
    savedAt = performance.now();
  }
  async function pause() {
    try {
      await monitor.report({
        phase: "sampling",
        step: at.chain * length + at.step,
        steps: chains * length,
        loss,
      });
    } catch (reason) {
      await checkpoint();
      throw reason;
    }
    if (onCheckpoint && performance.now() - savedAt >= 1000 * plan.checkpointSeconds)
      await checkpoint();
  }

  await pause();
  while (at.chain < chains - 1 || at.step < length) {
    if (at.step === length) {
      at.step = 0;
      driver.load(initial[++at.chain]);
    }
    loss = -advance(at);
    if (at.step === length || monitor.due()) await pause();
  }
  const { logDensity, divergent = 0, ...others } = at.totals;
  const statistics = Object.fromEntries(
    Object.entries(others).map(([name, sum]) => [name, sum / (chains * draws * thin)]),
  );
  return { draws: at.draws, logDensities: at.logDensities, statistics, divergences: divergent };
}
