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
  tensor,
  treeLeaves,
  valueAndGrad,
} from "@fsvi/tensor-core";
import type { Diagnostics } from "../contract/posterior";
import { DivergenceError } from "../errors";
import type { Optimizer, OptimizerState } from "../optimization/optimizers";
import { type Batch, gatherBatch, shuffledBatches } from "./batches";
import type { Monitor } from "./monitor";

/** What {@link train} minimises. Both functions are traced once. */
export interface Objective<Params> {
  /** Where to start: a tree of tensors. */
  readonly params: Params;
  /** The training data, one row per example. */
  readonly data: { readonly x: Tensor; readonly y: Tensor };
  /** The share of the steps before which no checkpoint may be kept. Defaults to 0. */
  readonly burnIn?: number;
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

/** Held-out rows are scored at each point of the trace, and more often early on, when a small table overfits. */
const tableCheck = (step: number, window: number) => step + Math.min(Math.ceil(step / 3), window);

/** Scoring images costs as much as many steps. */
const imageCheck = (step: number, window: number) => step + 5 * window;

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

  const start = {
    ...optimizer.init(objective.params),
    average: heldOut > 0 ? objective.params : undefined,
  };
  const trainer = stateful((state: typeof start, indices: Tensor) => {
    const stepKey = foldIn(stepKeys, cast(state.step, "int32"));
    const [loss, gradients] = valueAndGrad(objective.loss)(
      state.params,
      gatherBatch(data, indices, rows.length),
      stepKey,
    );
    const next = optimizer.update(state, gradients, steps);
    return [{ ...next, average: state.average && averaged(state.average, next) }, loss];
  }, start);
  const validate = jit((params: Params) =>
    objective.validate(
      params,
      gatherBatch(data, tensor(order.subarray(0, heldOut)), rows.length),
      validationKey,
    ),
  );

  const batches = shuffledBatches(rows, batchSize, shuffleBy);
  const window = Math.ceil(steps / TRACE_POINTS);
  const nextCheck = data.x.rank > 2 ? imageCheck : tableCheck;
  const lossTrace: number[] = [];
  let best: { step: number; params: Params; loss: number } | undefined;
  let checkAt = Math.ceil(steps * (objective.burnIn ?? 0)) || 1;
  let [step, firstLoss, windowTotal] = [0, 0, 0];
  await monitor.report({ phase: "training", step, steps });

  for (let last = false; !last;) {
    const loss = finiteLoss(++step, () => trainer.step(batches.next().value));
    if (step === 1) firstLoss = loss;
    if (heldOut > 0 && step === checkAt) {
      const scored = validate(trainer.state().average as Params);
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
  if (lastLoss > firstLoss + 10 * (1 + Math.abs(firstLoss))) {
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
