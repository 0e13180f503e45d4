import { type Key, type Shape, SizeLimitError, type Tensor } from "@fsvi/tensor-core";
import { DataError, OptionError } from "../errors";
import { bernoulli, categorical } from "../likelihoods/classes";
import { gaussian } from "../likelihoods/gaussian";
import type { Likelihood } from "../likelihoods/likelihood";
import type { TrainedNetwork } from "../networks/trained";
import {
  type Data,
  type Label,
  sortedClasses,
  type Task,
  toLabels,
  toMatrix,
  toOneHot,
} from "./data";
import { toInputs } from "./inputs";
import { noScaling, type Scaling, scalingOf, standardized } from "./scaling";

/** All that relates a model's numbers to the user's. */
export interface Units {
  /** Of one example: its columns, or its height, width and channels. */
  readonly inputShape: Shape;
  /** Of the inputs. */
  readonly inputs: Scaling;
  /** Of the targets; for classes and counts, the identity. */
  readonly targets: Scaling;
  /** For classification. */
  readonly classes?: readonly Label[];
}

/** Checked, standardised training data, as a method receives it. */
export interface Problem extends Units {
  /** n examples, in float64. */
  readonly x: Tensor;
  /** n × outputs, in float64. Classes are one-hot. */
  readonly y: Tensor;
  /** The user's choice, or the default for the task. */
  readonly likelihood: Likelihood;
  /** False if the user turned standardisation off, so that both scalings are the identity. */
  readonly standardize: boolean;
  /** How many functions the likelihood needs. */
  readonly latents: number;
}

const MAX_CLASSES = 10_000;

/** A trained network's classes are the positions of its outputs, even those that the labels lack. */
function outputPositions(
  labels: readonly Label[],
  { architecture }: TrainedNetwork,
): Label[] | undefined {
  const positions = new Set<Label>(
    Array.from({ length: Math.max(architecture.outputs, 2) }, (_, i) => i),
  );
  return labels.every((label) => positions.has(label)) ? [...positions] : undefined;
}

function defaultLikelihood(task: Task, trained?: TrainedNetwork): Likelihood {
  if (task === "regression") return gaussian();
  return trained?.architecture.outputs === 1 ? bernoulli() : categorical();
}

/** The likelihood takes the place of a final activation, so it must be the same function. */
function requireSameEnd({ finalActivation }: TrainedNetwork, likelihood: Likelihood): void {
  const { type } = likelihood.toJSON();
  const own = finalActivation && { softmax: "categorical", sigmoid: "bernoulli" }[finalActivation];
  const isSame =
    likelihood.task === "classification" && (own === "bernoulli") === (type === "bernoulli");
  if (!own || isSame) return;
  throw new OptionError(
    `The trained network ends in a ${finalActivation}, which needs task: "classification" with the ${own} likelihood` +
      `${own === "bernoulli" ? " and a single output" : ""}, but the likelihood is ${type}.`,
  );
}

function classTargets(
  data: Data & { task: "classification" },
  rows: number,
  trained?: TrainedNetwork,
): { y: Tensor; classes: Label[] } {
  const labels = toLabels(data.y, rows);
  const classes = data.classes
    ? toLabels(data.classes, data.classes.length, "classes")
    : ((trained && outputPositions(labels, trained)) ?? sortedClasses(labels));
  if (new Set(classes).size < classes.length) throw new DataError("classes lists a label twice.");
  if (classes.length < 2) {
    throw new DataError(
      `Classification needs two classes or more, but there is only ${JSON.stringify(classes[0])}.`,
    );
  }
  if (classes.length > MAX_CLASSES) {
    throw new SizeLimitError(
      `There are ${classes.length} classes, and the limit is ${MAX_CLASSES}. Group them, or use regression.`,
    );
  }
  return { y: toOneHot(labels, classes), classes };
}

export function prepare(
  data: Data,
  options: { likelihood?: Likelihood; standardize?: boolean },
  trained?: TrainedNetwork,
): Problem {
  const x = toInputs(data.x, "x");
  const [rows, ...inputShape] = x.shape;
  if (x.size === 0) throw new DataError(`x has no ${rows === 0 ? "rows" : "columns"}.`);
  const { y, classes } =
    data.task === "classification"
      ? classTargets(data, rows, trained)
      : { y: toMatrix(data.y, "y", { rows }), classes: undefined };
  if (y.size === 0) throw new DataError("y has no columns.");

  const task = data.task ?? "regression";
  const { likelihood = defaultLikelihood(task, trained), standardize = true } = options;
  if (likelihood.task !== task) {
    throw new OptionError(
      `The ${likelihood.toJSON().type} likelihood is for ${likelihood.task}, but the task is ${task}.`,
    );
  }
  if (trained) requireSameEnd(trained, likelihood);
  const counts = likelihood.task === "regression" && likelihood.counts;
  if (counts) requireCounts(y);
  const inputs = standardize ? scalingOf(x) : noScaling(x.shape[x.rank - 1]);
  const targets = standardize && !classes && !counts ? scalingOf(y) : noScaling(y.shape[1]);
  const latents = likelihood.latents(y.shape[1]);
  return {
    x: standardize ? standardized(x, inputs) : x,
    y: standardized(y, targets),
    inputShape,
    inputs,
    targets,
    classes,
    likelihood,
    latents,
    standardize,
  };
}

/** With any rows that its likelihood adds. */
export function extended(problem: Problem, key: Key): Problem {
  const { likelihood } = problem;
  return (likelihood.task === "classification" && likelihood.extend?.(problem, key)) || problem;
}

export function requireCounts(y: Tensor): void {
  const values = y.data();
  const bad = values.findIndex((value) => !Number.isInteger(value) || value < 0);
  if (bad < 0) return;
  throw new DataError(
    `y has ${values[bad]} at row ${Math.floor(bad / y.shape[1])}, but counts are whole numbers from 0.`,
  );
}
