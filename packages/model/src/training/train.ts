import {
  add,
  cast,
  foldIn,
  jit,
  type Key,
  NonFiniteError,
  randomPermutation,
  splitKey,
  stateful,
  sum,
  type Tensor,
  tensor,
  treeLeaves,
  valueAndGrad,
} from "@fsvi/tensor-core";
import type { Diagnostics } from "../contract/posterior";
import { DivergenceError } from "../errors";
import type { Optimizer, OptimizerState } from "../optimization/optimizers";
import { type Batch, gatherBatch, shuffledBatches } from "./batches";
import { EarlyStopping } from "./early-stopping";
import type { Monitor } from "./monitor";

/** What {@link train} minimises. Both functions are traced once. */
export interface Objective<Params> {
  /** Where to start: a tree of tensors. */
  readonly params: Params;
  /** The training data, one row per example. */
  readonly data: { readonly x: Tensor; readonly y: Tensor };
  /** The loss per row of the data, estimated on a batch. Each step has a new key. */
  loss(params: Params, batch: Batch, key: Key): Tensor;
  /**
   * Scores the parameters on held-out rows, always with the same key. It may adjust them first,
   * and early stopping keeps the adjusted ones that score lowest.
   */
  validate(params: Params, batch: Batch, key: Key): { params: Params; loss: Tensor };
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
  /** How many checks in a row, of 100 in a full run, may fail to improve. */
  readonly patience: number;
}

/** What a running fit is given besides its data. */
export interface FitContext {
  /** The source of all its randomness. */
  readonly key: Key;
  /** For progress and abort. */
  readonly monitor: Monitor;
}

const CHECKS = 100;

/** Fewer held-out rows than this say too little to stop by, and more cost more than they tell. */
const [MIN_HELD_OUT, MAX_HELD_OUT] = [10, 2000];

/**
 * The training loop of every gradient-based method. A step, with its gather, random draws and
 * update, is one call into the device.
 *
 * @throws {@link DivergenceError} naming the step.
 */
export async function train<Params>(
  objective: Objective<Params>,
  settings: TrainingSettings,
  { key, monitor }: FitContext,
): Promise<{ params: Params; diagnostics: Diagnostics }> {
  const { steps, batchSize, optimizer, validationFraction, patience } = settings;
  const { data } = objective;
  const [splitBy, shuffleBy, stepKeys, validationKey] = splitKey(key, 4);
  const order = randomPermutation(splitBy, data.x.shape[0]).data() as Int32Array;
  const wanted = Math.min(Math.round(order.length * validationFraction), MAX_HELD_OUT);
  const heldOut = wanted >= MIN_HELD_OUT ? wanted : 0;
  const rows = order.subarray(heldOut);

  const trainer = stateful((state: OptimizerState<Params>, indices: Tensor) => {
    const stepKey = foldIn(stepKeys, cast(state.step, "int32"));
    const [loss, gradients] = valueAndGrad(objective.loss)(
      state.params,
      gatherBatch(data, indices, rows.length),
      stepKey,
    );
    return [optimizer.update(state, gradients, steps), loss];
  }, optimizer.init(objective.params));
  const validate = jit((params: Params) =>
    objective.validate(
      params,
      gatherBatch(data, tensor(order.subarray(0, heldOut)), rows.length),
      validationKey,
    ),
  );

  const batches = shuffledBatches(rows, batchSize, shuffleBy);
  const stopping = new EarlyStopping<Params>(patience);
  const lossTrace: number[] = [];
  let [step, firstLoss] = [0, 0];
  await monitor.report({ phase: "training", step, steps });

  while (step < steps && !stopping.exhausted) {
    const [start, end] = [step, Math.min(steps, step + Math.ceil(steps / CHECKS))];
    let total = 0;
    while (step < end) {
      const loss = finiteLoss(++step, () => trainer.step(batches.next().value));
      if (step === 1) firstLoss = loss;
      total += loss;
      if (step === end || monitor.due())
        await monitor.report({ phase: "training", step, steps, loss });
    }
    lossTrace.push(total / (end - start));
    if (heldOut > 0) {
      const { params, loss } = validate(trainer.state().params);
      stopping.record(
        step,
        params,
        finiteLoss(step, () => loss, "the held-out loss"),
      );
    }
  }

  const lastLoss = lossTrace[lossTrace.length - 1];
  if (lastLoss > firstLoss + 10 * (1 + Math.abs(firstLoss))) {
    throw new DivergenceError(
      step,
      `the loss rose from ${firstLoss.toPrecision(3)} to ${lastLoss.toPrecision(3)}`,
    );
  }
  const params = stopping.best?.params ?? trainer.state().params;
  finiteLoss(
    step,
    () =>
      treeLeaves(params)
        .map((leaf) => sum(cast(leaf, "float64")))
        .reduce((a, b) => add(a, b)),
    "a weight",
  );
  const validation = stopping.best && {
    rows: heldOut,
    bestStep: stopping.best.step,
    lossTrace: stopping.trace,
  };
  return {
    params,
    diagnostics: { steps: step, lossTrace, ...(validation && { validation }), warnings: [] },
  };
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
