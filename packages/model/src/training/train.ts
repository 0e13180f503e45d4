import {
  add,
  cast,
  div,
  mul,
  sub,
  treeMap,
  foldIn,
  jit,
  type Key,
  NonFiniteError,
  randomPermutation,
  splitKey,
  stateful,
  sum,
  type Tensor,
  slice,
  treeLeaves,
  valueAndGrad,
} from "@fsvi/tensor-core";
import type { Diagnostics } from "../contract/posterior";
import { DivergenceError } from "../errors";
import type { Optimizer, OptimizerState } from "../optimization/optimizers";
import { type Batch, gatherBatch, shuffledBatches } from "./batches";
import type { Monitor } from "./monitor";

/** What {@link train} minimises. Its functions of tensors are traced once. */
export interface Objective<Params, Adapted = undefined> {
  /** Where to start: a tree of tensors. */
  readonly params: Params;
  /** The training data, one row per example. */
  readonly data: { readonly x: Tensor; readonly y: Tensor };
  /** The share of the steps before which no checkpoint may be kept. Defaults to 0. */
  readonly burnIn?: number;
  /** The loss per row of the data, estimated on a batch. Each step has a new key. */
  loss(params: Params, batch: Batch, key: Key, adapted: Adapted): Tensor;
  /** What the optimiser is given, if not the gradient of `loss`, which is then only watched. */
  direction?(params: Params, batch: Batch, key: Key): Params;
  /** Tensors that the loss reads and no gradient moves, such as hyperparameters. */
  readonly adaptation?: {
    /** What the first step reads. */
    readonly initial: Adapted;
    /** The steps, from 1, after which they change. */
    isDue(step: number): boolean;
    /** Their next values. */
    update(params: Params): Promise<Adapted>;
  };
  /**
   * Scores the parameters on held-out rows, always with the same key. It may adjust them first,
   * and early stopping keeps the adjusted ones that score lowest. Without it no rows are held out.
   */
  validate?(params: Params, batch: Batch, key: Key): { params: Params; loss: Tensor };
}

/** How {@link train} runs. */
export interface TrainingSettings {
  /** The most steps to take. */
  readonly steps: number;
  /** Rows per step. */
  readonly batchSize: number;
  /** What turns gradients into steps. */
  readonly optimizer: Optimizer;
  /** The share of rows held out for early stopping; 0 for none. */
  readonly validationFraction: number;
  /** Stops after this share of `steps` has passed without a better held-out loss. */
  readonly patience: number;
}

/** What a running fit is given besides its data. */
export interface FitContext {
  /** The source of all its randomness. */
  readonly key: Key;
  /** For progress and abort. */
  readonly monitor: Monitor;
}

/** The loss trace has this many points, each a mean over the steps since the last. */
const TRACE_POINTS = 100;

const RECHECKED_BATCHES = 100;

/** Held-out rows are scored at each point of the trace, and more often early on, when a small table overfits. */
const tableCheck = (step: number, window: number) => step + Math.min(Math.ceil(step / 3), window);

/** Scoring images costs as much as many steps. */
const imageCheck = (step: number, window: number) => step + 5 * window;

/** Fewer held-out rows than this say too little to stop by, and more cost more than they tell. */
const MIN_HELD_OUT = 10;
const MAX_HELD_OUT = 2000;

/** Row positions, as int32. */
export interface RowSplit {
  /** Those to train on. */
  readonly training: Tensor;
  /** The rest, which may be none. */
  readonly heldOut: Tensor;
}

export function splitRows(count: number, fraction: number, key: Key): RowSplit {
  const order = randomPermutation(key, count);
  const wanted = Math.min(Math.round(count * fraction), MAX_HELD_OUT);
  const size = wanted >= MIN_HELD_OUT ? wanted : 0;
  return { training: slice(order, size, count), heldOut: slice(order, 0, size) };
}

/** What {@link train} finds. */
export interface Trained<Params> {
  /** The last parameters, or with early stopping the best. */
  readonly params: Params;
  /** How it went. */
  readonly diagnostics: Diagnostics;
  /** Which rows it learnt from. */
  readonly split: RowSplit;
}

/**
 * The training loop of every gradient-based method. A step, with its gather, random draws and
 * update, is one call into the device.
 *
 * @throws {@link DivergenceError} naming the step.
 */
export async function train<Params, Adapted = undefined>(
  objective: Objective<Params, Adapted>,
  settings: TrainingSettings,
  { key, monitor }: FitContext,
): Promise<Trained<Params>> {
  const { steps, batchSize, optimizer, validationFraction, patience } = settings;
  const { data, adaptation } = objective;
  const [splitBy, shuffleBy, stepKeys, validationKey] = splitKey(key, 4);
  const split = splitRows(data.x.shape[0], objective.validate ? validationFraction : 0, splitBy);
  const rows = split.training.data() as Int32Array;
  const heldOut = split.heldOut.size;

  const start = {
    ...optimizer.init(objective.params),
    average: heldOut > 0 ? objective.params : undefined,
  };
  const trainer = stateful((state: typeof start, indices: Tensor, adapted: Adapted) => {
    const stepKey = foldIn(stepKeys, cast(state.step, "int32"));
    const batch = { ...gatherBatch(data, indices, rows.length), progress: div(state.step, steps) };
    const [loss, gradients] = objective.direction
      ? [
          objective.loss(state.params, batch, stepKey, adapted),
          objective.direction(state.params, batch, stepKey),
        ]
      : valueAndGrad(objective.loss)(state.params, batch, stepKey, adapted);
    const next = optimizer.update(state, gradients, steps);
    return [{ ...next, average: state.average && averaged(state.average, next) }, loss];
  }, start);
  const validate = jit((params: Params) =>
    objective.validate?.(params, gatherBatch(data, split.heldOut, rows.length), validationKey),
  );

  const batches = shuffledBatches(rows, batchSize, shuffleBy);
  const window = Math.ceil(steps / TRACE_POINTS);
  const nextCheck = data.x.rank > 2 ? imageCheck : tableCheck;
  const lossTrace: number[] = [];
  let best: { step: number; params: Params; loss: number } | undefined;
  let checkAt = Math.ceil(steps * (objective.burnIn ?? 0)) || 1;
  let adapted = adaptation?.initial as Adapted;
  let step = 0;
  let firstLoss = 0;
  let windowTotal = 0;
  await monitor.report({ phase: "training", step, steps });

  for (let last = false; !last;) {
    const loss = finiteLoss(++step, () => trainer.step(batches.next().value, adapted));
    if (adaptation?.isDue(step)) adapted = await adaptation.update(trainer.state().params);
    if (step === 1) firstLoss = loss;
    const scored = heldOut > 0 && step === checkAt && validate(trainer.state().average as Params);
    if (scored) {
      const heldOutLoss = finiteLoss(step, () => scored.loss, "the held-out loss");
      if (!best || heldOutLoss < best.loss)
        best = { step, params: scored.params, loss: heldOutLoss };
      checkAt = Math.min(nextCheck(step, window), steps);
    }
    last = step === steps || (best !== undefined && step - best.step >= patience * steps);
    windowTotal += loss;
    const windowEnds = last || step % window === 0;
    if (windowEnds) {
      lossTrace.push(windowTotal / (step % window || window));
      windowTotal = 0;
    }
    if (windowEnds || monitor.due()) await monitor.report({ phase: "training", step, steps, loss });
  }

  const lastLoss = lossTrace[lossTrace.length - 1];
  const isFarAbove = (start: number) => lastLoss > start + 10 * (1 + Math.abs(start));
  // The first batch may have missed a few rows with a huge loss, so the start is judged again on many.
  const startingLoss = () => {
    const lossAt = jit((indices: Tensor) => {
      const batch = {
        ...gatherBatch(data, indices, rows.length),
        progress: div(start.step, steps),
      };
      return objective.loss(objective.params, batch, stepKeys, adaptation?.initial as Adapted);
    });
    const losses = Array.from({ length: RECHECKED_BATCHES }, () =>
      lossAt(batches.next().value).item(),
    );
    return losses.reduce((a, b) => a + b) / RECHECKED_BATCHES;
  };
  if (isFarAbove(firstLoss) && isFarAbove(startingLoss())) {
    throw new DivergenceError(
      step,
      `the loss rose from ${firstLoss.toPrecision(3)} to ${lastLoss.toPrecision(3)}`,
    );
  }
  const params = best?.params ?? trainer.state().params;
  finiteLoss(
    step,
    () =>
      treeLeaves(params)
        .map((leaf) => sum(cast(leaf, "float64")))
        .reduce((a, b) => add(a, b)),
    "a weight",
  );
  const validation = best && { rows: heldOut, bestStep: best.step, loss: best.loss };
  return {
    params,
    split,
    diagnostics: { steps: step, lossTrace, ...(validation && { validation }), warnings: [] },
  };
}

/**
 * A running average over about the last twentieth of the steps (Shamir and Zhang, 2013). Checkpoints
 * come before the learning rate has decayed, and raw ones would be chosen for their luck.
 */
function averaged<Params>(average: Params, { params, step }: OptimizerState<Params>): Params {
  const share = div(20, add(step, 19));
  return treeMap(
    (old, now) => add(old, mul(sub(now, old), cast(share, now.dtype))),
    average,
    params,
  );
}

function finiteLoss(step: number, compute: () => Tensor, what = "the loss"): number {
  let value: number;
  try {
    value = compute().item();
  } catch (cause) {
    throw cause instanceof NonFiniteError
      ? new DivergenceError(step, "a covariance is not finite", { cause })
      : cause;
  }
  if (Number.isFinite(value)) return value;
  throw new DivergenceError(step, `${what} is ${value}`);
}
