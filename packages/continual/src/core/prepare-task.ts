// Checks a task's data against the earlier tasks, standardises them, and finds or creates its head.
import { type Data, DataError, type Label, OptionError, type Scaling } from "@fsvi/model";
import {
  encodeLabels,
  isTrained,
  prepareProblem,
  readInputs,
  readMatrix,
  standardize,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Growth } from "./multi-head";
import type { CommonOptions } from "./options";
import { createLikelihood, type Head, type LearnerState } from "./state";

const MAX_CLASSES = 10_000;

export interface PreparedTask {
  readonly inputShape: T.Shape;
  /** The scaling of the inputs, which the first task fixes. */
  readonly inputs: Scaling;
  /** All heads, with the task's own added or extended. */
  readonly heads: readonly Head[];
  readonly growth: Growth;
  /** Standardised, in float64. */
  readonly x: Tensor;
  /** Standardised, in float64. Labels are one-hot, with a column for the spare output. */
  readonly y: Tensor;
}

const appendSpareColumn = (y: Tensor) => T.concat([y, T.zeros([y.shape[0], 1], y.dtype)], 1);

/** A new head for the data, their targets, and the scaling that their inputs alone would give. */
function createHead(
  name: string,
  data: Data,
  options: CommonOptions,
): { head: Head; y: Tensor; inputs: Scaling } {
  const { noiseVariance } = options;
  const { y, targets, classes, inputs } = prepareProblem(data, {
    standardize: options.standardize,
  });
  if (classes && noiseVariance !== undefined)
    throw new OptionError("noiseVariance is for regression, but the task is classification.");
  const likelihoodParams = createLikelihood({ classes }, noiseVariance).init(y, targets.scale);
  const head = { name, classes, targets, likelihoodParams, rows: 0 };
  return { head, y: classes ? appendSpareColumn(y) : y, inputs };
}

function appendClasses(known: readonly Label[], found: readonly Label[]): Label[] {
  const classes = [...new Set([...known, ...found])];
  if (new Set(classes.map(String)).size < classes.length)
    throw new DataError(
      `The labels ${JSON.stringify(found)} are of another type than those so far, ${JSON.stringify(known)}.`,
    );
  if (classes.length > MAX_CLASSES)
    throw new T.SizeLimitError(
      `There are ${classes.length} classes, and the limit is ${MAX_CLASSES}. Group them, or use several heads.`,
    );
  return classes;
}

/** An existing head with any new classes of the data appended, and their targets. */
function extendHead(
  head: Head,
  data: Data,
  rows: number,
): { head: Head; y: Tensor; sources: number[] } {
  if (data.task !== "classification") {
    const columns = head.targets.scale.size;
    const y = standardize(readMatrix(data.y, "y", { rows, columns }), head.targets);
    return { head, y, sources: Array.from({ length: columns }, (_, i) => i) };
  }
  const knownClasses = head.classes as Label[];
  const { y, classes } = encodeLabels(data, rows, (found) => appendClasses(knownClasses, found));
  const targets = { center: T.zeros([classes.length]), scale: T.ones([classes.length]) };
  const outputs = classes.length + 1;
  const spareOutput = knownClasses.length;
  return {
    head: { ...head, classes, targets },
    y: appendSpareColumn(y),
    sources: Array.from({ length: outputs }, (_, output) => Math.min(output, spareOutput)),
  };
}

function checkNetwork({ network }: CommonOptions, inputShape: T.Shape): void {
  if (isTrained(network))
    throw new OptionError(
      "A learner starts from random weights. To change a trained network, use adapt.",
    );
  if (Object.keys(network.build(inputShape, 1).statistics).length > 0)
    throw new OptionError(
      "Batch normalisation would forget the statistics of earlier tasks. Use layer or group normalisation.",
    );
}

/** @param state - That after the earlier tasks, if there were any. */
export function prepareTask(
  state: LearnerState | undefined,
  data: Data,
  headName: string,
  options: CommonOptions,
): PreparedTask {
  const x = readInputs(data.x, "x", state?.inputShape);
  const [rows, ...inputShape] = x.shape;
  if (rows === 0) throw new DataError("x has no rows.");
  const prepareInputs = (inputs: Scaling) => ({
    inputShape,
    inputs,
    x: options.standardize ? standardize(x, inputs) : x,
  });

  if (!state) {
    const { head, y, inputs } = createHead(headName, { ...data, x }, options);
    checkNetwork(options, inputShape);
    return { ...prepareInputs(inputs), y, heads: [head], growth: { head: 0 } };
  }

  const { heads, inputs } = state;
  const { task = "regression" } = data;
  const earlierTask = heads[0].classes ? "classification" : "regression";
  if (task !== earlierTask)
    throw new DataError(
      `This task is ${task}, but the earlier ones were not. A learner does one or the other.`,
    );

  const index = heads.findIndex(({ name }) => name === headName);
  if (index < 0) {
    const { head, y } = createHead(headName, { ...data, x }, options);
    return { ...prepareInputs(inputs), y, heads: [...heads, head], growth: { head: heads.length } };
  }
  const { head, y, sources } = extendHead(heads[index], data, rows);
  const growth = { head: index, sources };
  return { ...prepareInputs(inputs), y, heads: heads.with(index, head), growth };
}
