import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Diagnostics } from "../contract/posterior";
import { DataError } from "../errors";
import { type Optimizer, optimizerSchema, type OptimizerState } from "../optimization/optimizers";
import { parseOptions } from "../options/parse";
import { type Batch, gatherBatch, type RowSplit, shuffleBatches, splitRows } from "./batches";
import type { FitContext } from "./context";
import { requireFiniteValue, requireNoBlowUp } from "./divergence";

/** What {@link train} minimises. Its functions of tensors are traced once. */
export interface Objective<Params, Adapted = undefined> {
  /** Where to start: a tree of tensors. */
  readonly params: Params;
  /** The training data, one row per example. Validation keeps any groups whole. */
  readonly data: { readonly x: Tensor; readonly y: Tensor; readonly groups?: Tensor };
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

/** What {@link train} finds. */
export interface Trained<Params> {
  /** The last parameters, or with early stopping the best. */
  readonly params: Params;
  /** How it went. */
  readonly diagnostics: Diagnostics;
  /** Which rows it learnt from. */
  readonly split: RowSplit;
}

// Other keys pass, since a method hands over all its options. The last two may be left out without validation.
const settingsSchema = z.object({
  steps: z.int().positive(),
  batchSize: z.int().positive(),
  optimizer: optimizerSchema,
  validationFraction: z.number().min(0).lt(1).default(0),
  patience: z.number().min(0).or(z.literal(Infinity)).default(Infinity),
});

const burnInSchema = z.object({ burnIn: z.number().min(0).max(1).default(0) });

/** The loss trace has this many points, each a mean over the steps since the last. */
const TRACE_POINTS = 100;

/**
 * Validation runs at each point of the trace, and more often early on, when a small table overfits.
 * On images it costs as much as many steps, so it runs at every fifth.
 */
function scheduleValidation(step: number, window: number, isImages: boolean): number {
  return step + (isImages ? 5 * window : Math.min(Math.ceil(step / 3), window));
}

/**
 * A running average over about the last twentieth of the steps (Shamir and Zhang, 2013). Checkpoints
 * come before the learning rate has decayed, and raw ones would be chosen for their luck.
 */
function updateAverage<Params>(average: Params, { params, step }: OptimizerState<Params>): Params {
  const rate = T.div(20, T.add(step, 19));
  const move = (old: Tensor, latest: Tensor) =>
    T.add(old, T.mul(T.sub(latest, old), T.cast(rate, latest.dtype)));
  return T.treeMap(move, average, params);
}

function computeLossAndDirection<Params, Adapted>(
  objective: Objective<Params, Adapted>,
  ...[params, batch, key, adapted]: Parameters<Objective<Params, Adapted>["loss"]>
): [Tensor, Params] {
  if (!objective.direction) return T.valueAndGrad(objective.loss)(params, batch, key, adapted);
  return [objective.loss(params, batch, key, adapted), objective.direction(params, batch, key)];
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
  const { steps, batchSize, optimizer, validationFraction, patience } = parseOptions(
    "train",
    settingsSchema,
    settings,
  );
  const { burnIn } = parseOptions("train", burnInSchema, { burnIn: objective.burnIn });
  const { data, adaptation } = objective;
  if (data.x.shape[0] !== data.y.shape[0])
    throw new DataError(`train: x has ${data.x.shape[0]} rows, but y has ${data.y.shape[0]}.`);

  const [splitKey, shuffleKey, stepKeys, validationKey] = T.splitKey(key, 4);
  const split = splitRows(
    data.x.shape[0],
    objective.validate ? validationFraction : 0,
    splitKey,
    data.groups,
  );
  const rows = split.training.data() as Int32Array;
  const validates = split.heldOut.size > 0;
  const batches = shuffleBatches(rows, batchSize, shuffleKey);
  const createBatch = (indices: Tensor, step: Tensor) => ({
    ...gatherBatch(data, indices, rows.length),
    progress: T.div(step, steps),
  });

  const initial = {
    ...optimizer.init(objective.params),
    average: validates ? objective.params : undefined,
  };
  const trainer = T.stateful((state: typeof initial, indices: Tensor, adapted: Adapted) => {
    const stepKey = T.foldIn(stepKeys, T.cast(state.step, "int32"));
    const batch = createBatch(indices, state.step);
    const [loss, direction] = computeLossAndDirection(
      objective,
      state.params,
      batch,
      stepKey,
      adapted,
    );
    const next = optimizer.update(state, direction, steps);
    return [{ ...next, average: state.average && updateAverage(state.average, next) }, loss];
  }, initial);
  const validate = T.jit((params: Params) =>
    objective.validate?.(params, gatherBatch(data, split.heldOut, rows.length), validationKey),
  );

  const window = Math.ceil(steps / TRACE_POINTS);
  const lossTrace: number[] = [];
  let best: { step: number; params: Params; loss: number } | undefined;
  let validationStep = Math.ceil(steps * burnIn) || 1;
  let adapted = adaptation?.initial as Adapted;
  let step = 0;
  let firstLoss = 0;
  let windowTotal = 0;
  let isDone = false;
  await monitor.report({ phase: "training", step, steps });

  while (!isDone) {
    step += 1;
    const loss = requireFiniteValue(step, "the loss", () =>
      trainer.step(batches.next().value, adapted),
    );
    if (step === 1) firstLoss = loss;
    if (adaptation?.isDue(step)) adapted = await adaptation.update(trainer.state().params);

    const isValidationDue = validates && step === validationStep;
    const checkpoint = isValidationDue ? validate(trainer.state().average as Params) : undefined;
    if (checkpoint) {
      const heldOutLoss = requireFiniteValue(step, "the held-out loss", () => checkpoint.loss);
      if (!best || heldOutLoss < best.loss)
        best = { step, params: checkpoint.params, loss: heldOutLoss };
      validationStep = Math.min(scheduleValidation(step, window, data.x.rank > 2), steps);
    }
    isDone = step === steps || (best !== undefined && step - best.step >= patience * steps);

    windowTotal += loss;
    const endsWindow = isDone || step % window === 0;
    if (endsWindow) {
      lossTrace.push(windowTotal / (step % window || window));
      windowTotal = 0;
    }
    if (endsWindow || monitor.due()) await monitor.report({ phase: "training", step, steps, loss });
  }

  const computeInitialLoss = T.jit((indices: Tensor) => {
    const batch = createBatch(indices, initial.step);
    return objective.loss(objective.params, batch, stepKeys, adaptation?.initial as Adapted);
  });
  requireNoBlowUp(step, { first: firstLoss, last: lossTrace[lossTrace.length - 1] }, () =>
    computeInitialLoss(batches.next().value).item(),
  );
  const params = best?.params ?? trainer.state().params;
  requireFiniteValue(step, "a weight", () =>
    T.treeSum(T.treeMap((leaf) => T.cast(leaf, "float64"), params)),
  );

  const validation = best
    ? { validation: { rows: split.heldOut.size, bestStep: best.step, loss: best.loss } }
    : {};
  return { params, split, diagnostics: { steps: step, lossTrace, ...validation, warnings: [] } };
}
