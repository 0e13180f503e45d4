// The loop that runs any sampler: warm-up, thinning, progress reports and checkpoints.
import { type FitContext, OptionError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { ChainError } from "../errors";
import type { Sampler } from "../samplers/sampler";
import { readCheckpoint, type RunProgress, writeCheckpoint } from "./checkpoint";
import { createDriver } from "./driver";
import { chainLength, chooseKeptSteps, type Plan, requireRoomForDraws } from "./plan";

export interface Run<Position> {
  /** The draws of all the chains, one chain after another. */
  readonly draws: readonly Position[];
  /** The log density at each draw. */
  readonly logDensities: readonly number[];
  /** The mean after warm-up of each entry of the step reports, but for the log density and divergences. */
  readonly statistics: Readonly<Record<string, number>>;
  readonly divergences: number;
}

/** How many numbers a position has. Throws if a chain cannot start from it. */
function countCoordinates(position: unknown): number {
  const leaves = T.treeLeaves(position);
  if (leaves.length > 0 && leaves.every(({ dtype }) => dtype !== "int32"))
    return leaves.reduce((total, leaf) => total + leaf.size, 0);
  throw new OptionError(
    "A chain starts from a floating-point tensor, or from arrays and objects of them.",
  );
}

/** What a {@link ChainError} tells of a failure. */
interface FailureSite {
  /** From 0. */
  readonly chain: number;
  readonly step: number;
  /** The quantity that must be finite. */
  readonly quantity: string;
  readonly remedy: string;
}

/** Runs `compute`, and throws a {@link ChainError} if it fails numerically or the scalar from `summarize` is not finite. */
function computeFinite<Result>(
  { chain, step, quantity, remedy }: FailureSite,
  compute: () => Result,
  summarize: (result: Result) => Tensor,
): Result {
  let result: Result;
  try {
    result = compute();
  } catch (cause) {
    if (!(cause instanceof T.NumericalError)) throw cause;
    throw new ChainError(chain + 1, step, cause.message.replace(/\.$/, ""), remedy, { cause });
  }
  const value = summarize(result).item();
  if (Number.isFinite(value)) return result;
  throw new ChainError(chain + 1, step, `${quantity} is ${value}`, remedy);
}

function summarizeRun<Position>(
  { draws, logDensities, totals }: RunProgress<Position>,
  plan: Plan,
): Run<Position> {
  const { logDensity, divergent = 0, ...otherTotals } = totals;
  const steps = plan.chains * plan.draws * plan.thin;
  const statistics = Object.fromEntries(
    Object.entries(otherTotals).map(([name, total]) => [name, total / steps]),
  );
  return { draws, logDensities, statistics, divergences: divergent };
}

/**
 * Runs one chain from each start. A step's key depends only on the seed, the chain and the step's number, so a
 * resumed run makes the same draws.
 */
export async function runChains<Position>(
  sampler: Sampler<Position>,
  starts: readonly Position[],
  plan: Plan,
  { key, monitor }: FitContext,
): Promise<Run<Position>> {
  const { chains, warmup, draws, thin, onCheckpoint } = plan;
  const { remedy } = sampler;
  requireRoomForDraws(plan, countCoordinates(starts[0]));
  const keptSteps = chooseKeptSteps(plan, sampler.keptAt);
  const length = chainLength(plan);
  const chainKeys = T.splitKey(key, chains);
  const sumEntries = T.jit(T.treeSum);
  const description = {
    sampler: sampler.description,
    chains,
    warmup,
    draws,
    thin,
    key: key.toArray<number[]>(),
  };

  const initialStates = starts.map((start, chain) =>
    computeFinite(
      { chain, step: 0, quantity: "its start or the density there", remedy },
      () => sampler.init(start),
      sumEntries,
    ),
  );
  const driver = createDriver(sampler, initialStates[0], { warmup, steps: draws * thin });
  let progress: RunProgress<Position> = {
    chain: 0,
    step: 0,
    state: initialStates[0],
    draws: [],
    logDensities: [],
    totals: {},
    first: 0,
  };

  /** Takes one step, records it in `progress`, and gives its log density. */
  function advance(): number {
    const { chain, totals } = progress;
    const step = progress.step + 1;
    const report = computeFinite(
      { chain, step, quantity: "the log density", remedy },
      () => driver.advance(chainKeys[chain], step - 1),
      ({ logDensity }) => logDensity,
    );
    const logDensity = report.logDensity.item();
    progress.step = step;
    if (step > warmup) {
      for (const name in report) totals[name] = (totals[name] ?? 0) + report[name].item();
    }
    if (keptSteps.has(step)) {
      const position = computeFinite(
        { chain, step, quantity: "its position", remedy },
        () => driver.state().position,
        sumEntries,
      );
      progress.draws.push(position);
      progress.logDensities.push(logDensity);
    }
    return logDensity;
  }

  // A resumed run takes the first step too, to check that the checkpoint has the same target.
  progress.first = advance();
  if (plan.resume) {
    progress = readCheckpoint(plan.resume, description, progress);
    driver.load(progress.state);
  }

  let savedAt = performance.now();
  async function saveCheckpoint() {
    await onCheckpoint?.(writeCheckpoint(description, { ...progress, state: driver.state() }));
    savedAt = performance.now();
  }
  /** Reports progress, and saves a checkpoint if one is due or the run is aborted. */
  async function reportProgress(logDensity: number) {
    try {
      await monitor.report({
        phase: "sampling",
        step: progress.chain * length + progress.step,
        steps: chains * length,
        loss: -logDensity,
      });
    } catch (reason) {
      await saveCheckpoint();
      throw reason;
    }
    const isDue = performance.now() - savedAt >= 1000 * plan.checkpointSeconds;
    if (onCheckpoint && isDue) await saveCheckpoint();
  }

  await reportProgress(progress.first);
  while (progress.chain < chains - 1 || progress.step < length) {
    if (progress.step === length) {
      progress.chain++;
      progress.step = 0;
      driver.load(initialStates[progress.chain]);
    }
    const logDensity = advance();
    if (progress.step === length || monitor.due()) await reportProgress(logDensity);
  }
  return summarizeRun(progress, plan);
}
