// Checks a task against those before it, and finds or makes its head.
import { type Data, DataError, type Label, OptionError, type Scaling } from "@fsvi/model";
import {
  classIndices,
  isTrained,
  prepare,
  sortedClasses,
  standardized,
  toInputs,
  toLabels,
  toMatrix,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Growth } from "./heads";
import type { CommonOptions } from "./options";
import { type Head, likelihoodOf, type State } from "./state";

const MAX_CLASSES = 10_000;

export interface Admitted {
  readonly inputShape: T.Shape;
  readonly inputs: Scaling;
  readonly heads: readonly Head[];
  readonly growth: Growth;
  /** Standardised, in float64. Classes are one-hot, with a column for the spare. */
  readonly x: Tensor;
  readonly y: Tensor;
}

type ForHead = { head: Head; y: Tensor; sources?: number[] };

function newHead(name: string, data: Data, options: CommonOptions): ForHead & { inputs: Scaling } {
  const { y, targets, classes, inputs } = prepare(data, { standardize: options.standardize });
  if (classes && options.noiseVariance !== undefined)
    throw new OptionError("noiseVariance is for numeric targets, but the task is classification.");
  const noise = likelihoodOf({ classes }, options.noiseVariance).init(y, targets.scale);
  return {
    inputs,
    head: { name, classes, targets, noise, rows: 0 },
    y: classes
      ? T.pad(y, [
          [0, 0],
          [0, 1],
        ])
      : y,
  };
}

function oldHead(head: Head, data: Data, rows: number): ForHead {
  if (data.task !== "classification") {
    const columns = head.targets.scale.size;
    const y = standardized(toMatrix(data.y, "y", { rows, columns }), head.targets);
    return { head, y, sources: Array.from({ length: columns }, (_, i) => i) };
  }
  const known = head.classes as Label[];
  const labels = toLabels(data.y, rows);
  const listed = data.classes
    ? toLabels(data.classes, data.classes.length, "classes")
    : sortedClasses(labels);
  const classes = [...new Set([...known, ...listed])];
  if (new Set(classes.map(String)).size < classes.length)
    throw new DataError(
      `The labels ${JSON.stringify(listed)} are of another type than those so far, ${JSON.stringify(known)}.`,
    );
  if (classes.length > MAX_CLASSES)
    throw new T.SizeLimitError(
      `There are ${classes.length} classes, and the limit is ${MAX_CLASSES}. Group them, or use several heads.`,
    );
  return {
    head: {
      ...head,
      classes,
      targets: { center: T.zeros([classes.length]), scale: T.ones([classes.length]) },
    },
    y: T.oneHot(classIndices(labels, classes), classes.length + 1),
    sources: Array.from({ length: classes.length + 1 }, (_, i) => Math.min(i, known.length)),
  };
}

function requireNetwork({ network }: CommonOptions, inputShape: T.Shape): void {
  if (isTrained(network))
    throw new OptionError(
      "A learner starts from random weights. To change a trained network, use adapt.",
    );
  if (Object.keys(network.build(inputShape, 1).statistics).length > 0)
    throw new OptionError(
      "Batch normalisation would forget the statistics of earlier tasks. Use layer or group normalisation.",
    );
}

export function admit(
  state: State | undefined,
  data: Data,
  name: string,
  options: CommonOptions,
): Admitted {
  const x = toInputs(data.x, "x", state?.inputShape);
  const [rows, ...inputShape] = x.shape;
  if (rows === 0) throw new DataError("x has no rows.");
  const { task = "regression" } = data;
  if (state && (task === "classification") !== Boolean(state.heads[0].classes))
    throw new DataError(
      `This task is ${task}, but the earlier ones were not. A learner does one or the other.`,
    );

  const old = state?.heads ?? [];
  const position = old.findIndex((head) => head.name === name);
  const made = position < 0 ? newHead(name, { ...data, x }, options) : undefined;
  const { head, y, sources } = made ?? oldHead(old[position], data, rows);
  const { inputs } = state ?? (made as { inputs: Scaling });
  if (!state) requireNetwork(options, inputShape);
  return {
    inputShape,
    inputs,
    heads: made ? [...old, head] : old.with(position, head),
    growth: { head: made ? old.length : position, sources },
    x: options.standardize ? standardized(x, inputs) : x,
    y,
  };
}
