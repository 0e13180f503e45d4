import { SizeLimitError, type Tensor } from "@fsvi/tensor-core";
import { DataError, OptionError } from "../errors";
import { categorical } from "../likelihoods/classes";
import { gaussian } from "../likelihoods/gaussian";
import type { Likelihood } from "../likelihoods/likelihood";
import { type Data, type Label, sortedClasses, toLabels, toMatrix, toOneHot } from "./data";
import { noScaling, type Scaling, scalingOf, standardized } from "./scaling";

/** All that relates a model's numbers to the user's. */
export interface Units {
  /** Of the inputs. */
  readonly inputs: Scaling;
  /** Of the targets; for classes and counts, the identity. */
  readonly targets: Scaling;
  /** For classification. */
  readonly classes?: readonly Label[];
}

/** Checked, standardised training data, as a method receives it. */
export interface Problem extends Units {
  /** n × d, in float64. */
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

function classTargets(
  data: Data & { task: "classification" },
  rows: number,
): { y: Tensor; classes: Label[] } {
  const labels = toLabels(data.y, rows);
  const classes = data.classes
    ? toLabels(data.classes, data.classes.length, "classes")
    : sortedClasses(labels);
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
): Problem {
  const x = toMatrix(data.x, "x");
  const [rows, columns] = x.shape;
  if (x.size === 0) throw new DataError(`x has no ${rows === 0 ? "rows" : "columns"}.`);
  const { y, classes } =
    data.task === "classification"
      ? classTargets(data, rows)
      : { y: toMatrix(data.y, "y", { rows }), classes: undefined };
  if (y.size === 0) throw new DataError("y has no columns.");

  const task = data.task ?? "regression";
  const { likelihood = classes ? categorical() : gaussian(), standardize = true } = options;
  if (likelihood.task !== task) {
    throw new OptionError(
      `The ${likelihood.toJSON().type} likelihood is for ${likelihood.task}, but the task is ${task}.`,
    );
  }
  const counts = likelihood.task === "regression" && likelihood.counts;
  if (counts) requireCounts(y);
  const inputs = standardize ? scalingOf(x) : noScaling(columns);
  const targets = standardize && !classes && !counts ? scalingOf(y) : noScaling(y.shape[1]);
  const latents = likelihood.latents(y.shape[1]);
  return {
    x: standardized(x, inputs),
    y: standardized(y, targets),
    inputs,
    targets,
    classes,
    likelihood,
    latents,
    standardize,
  };
}

function requireCounts(y: Tensor): void {
  const values = y.data();
  const bad = values.findIndex((value) => !Number.isInteger(value) || value < 0);
  if (bad < 0) return;
  throw new DataError(
    `y has ${values[bad]} at row ${Math.floor(bad / y.shape[1])}, but counts are whole numbers from 0.`,
  );
}
