// Turns the user's data into the problem that a method solves.
import {
  exp,
  type Key,
  sigmoid,
  SizeLimitError,
  sub,
  type Tensor,
  tensor,
} from "@fsvi/tensor-core";
import type { ClassificationData, Data, Label, Task } from "../data/data";
import { readInputs, readMatrix, requireCounts } from "../data/inputs";
import { encodeLabels } from "../data/labels";
import { evaluateMean, type MeanFunction } from "../data/mean-function";
import { fitScaling, identityScaling, standardize } from "../data/scaling";
import { DataError, OptionError } from "../errors";
import { bernoulli, categorical } from "../likelihoods/classification";
import { gaussian } from "../likelihoods/gaussian";
import type { ClassLikelihood, Likelihood, Problem } from "../likelihoods/likelihood";
import { bindToTargets } from "../likelihoods/log-likelihood";
import { isTrained, type TrainedNetwork } from "../networks/trained";

const MAX_CLASSES = 10_000;

const DATA_KEYS: Record<Task, readonly string[]> = {
  regression: ["x", "y", "task"],
  classification: ["x", "y", "task", "classes"],
};

/**
 * Checks that data have the form `{ x, y }` and no key that would be ignored.
 *
 * @param owner - The method or function, for an error to name.
 * @param tasks - Those that it can do. Defaults to both.
 * @param furtherKeys - Those that it reads besides the usual ones. Defaults to none.
 */
export function checkData(
  owner: string,
  data: Data,
  tasks: readonly Task[] = ["regression", "classification"],
  furtherKeys: readonly string[] = [],
): void {
  if (data?.x === undefined || data.y === undefined)
    throw new DataError(`${owner} needs data of the form { x, y }.`);
  const { task = "regression" } = data;
  if (!tasks.includes(task))
    throw new DataError(`${owner} does ${tasks.join(" and ")}, but the task is "${task}".`);

  const known = [...DATA_KEYS[task], ...furtherKeys];
  const [unknown] = Object.entries(data)
    .filter(([key, value]) => value !== undefined && !known.includes(key))
    .map(([key]) => key);
  if (unknown === undefined) return;
  throw new DataError(
    `${owner} would ignore "${unknown}" in the data. For ${task}, the keys are: ${known.join(", ")}.`,
  );
}

/** A trained network's classes are the positions of its outputs, even those that the labels lack. */
function completeClasses(found: Label[], { architecture }: TrainedNetwork): Label[] {
  const positions: Label[] = Array.from({ length: Math.max(architecture.outputs, 2) }, (_, i) => i);
  return found.every((label) => positions.includes(label)) ? positions : found;
}

function checkClasses(classes: readonly Label[]): void {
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
}

function readTargets(
  data: Data,
  rows: number,
  trained?: TrainedNetwork,
): { y: Tensor; classes?: Label[] } {
  if (data.task !== "classification") return { y: readMatrix(data.y, "y", { rows }) };
  return encodeLabels(data as ClassificationData, rows, (found) => {
    const classes = trained && !data.classes ? completeClasses(found, trained) : found;
    checkClasses(classes);
    return classes;
  });
}

function chooseDefaultLikelihood(task: Task, trained?: TrainedNetwork): Likelihood {
  if (task === "regression") return gaussian();
  return trained?.architecture.outputs === 1 ? bernoulli() : categorical();
}

/** Whether it turns a single logit into the probability of the second class by a sigmoid. */
function isLogistic(likelihood: ClassLikelihood, classes: number): boolean {
  if (classes !== 2 || likelihood.latents(classes) !== 1) return false;
  const logit = tensor([[1]]);
  const probability = exp(likelihood.logProbabilities(logit)).data()[1];
  return Math.abs(probability - sigmoid(logit).item()) < 1e-6;
}

/** The likelihood takes the place of a trained network's final activation, so it must be the same function. */
function checkFinalActivation(
  { finalActivation }: TrainedNetwork,
  likelihood: Likelihood,
  classes: number,
): void {
  if (!finalActivation) return;
  const endsInSigmoid = finalActivation === "sigmoid";
  if (likelihood.task === "classification" && isLogistic(likelihood, classes) === endsInSigmoid)
    return;
  const needed = endsInSigmoid
    ? "the bernoulli likelihood and a single output"
    : "the categorical likelihood";
  throw new OptionError(
    `The trained network ends in a ${finalActivation}, which needs task: "classification" with ${needed}, ` +
      `but the likelihood is ${likelihood.toJSON().type}.`,
  );
}

function subtractMean(
  meanFunction: MeanFunction,
  likelihood: Likelihood,
  { x, y }: { x: Tensor; y: Tensor },
): Tensor {
  if (likelihood.task === "regression" && likelihood.isShiftInvariant)
    return sub(y, evaluateMean(meanFunction, x, y.shape[1]));
  throw new OptionError(
    "meanFunction is subtracted from the targets, so it needs a likelihood that is shift-invariant, " +
      `such as gaussian or student-t. The ${likelihood.toJSON().type} likelihood is not.`,
  );
}

/** The options of a method that shape its problem. */
export interface ProblemOptions {
  /** Defaults to `gaussian` for regression, and to `categorical` for classification. */
  readonly likelihood?: Likelihood;
  /** Whether to centre and scale inputs and targets. Defaults to true. */
  readonly standardize?: boolean;
  /** What to subtract from the targets. Defaults to nothing. */
  readonly meanFunction?: MeanFunction;
  /** If it is a trained network, it decides the classes and the default likelihood. */
  readonly network?: unknown;
}

/** Checks and standardises data. `defineMethod` does this for a method; it is here for what takes data and is no method. */
export function prepareProblem(data: Data, options: ProblemOptions): Problem {
  const trained = isTrained(options.network) ? options.network : undefined;
  const x = readInputs(data.x, "x");
  const [rows, ...inputShape] = x.shape;
  if (x.size === 0) throw new DataError(`x has no ${rows === 0 ? "rows" : "columns"}.`);
  const { y: observed, classes } = readTargets(data, rows, trained);
  if (observed.size === 0) throw new DataError("y has no columns.");
  const outputs = observed.shape[1];

  const task = data.task ?? "regression";
  const { likelihood = chooseDefaultLikelihood(task, trained), meanFunction } = options;
  if (likelihood.task !== task) {
    throw new OptionError(
      `The ${likelihood.toJSON().type} likelihood is for ${likelihood.task}, but the task is ${task}.`,
    );
  }
  if (trained) checkFinalActivation(trained, likelihood, outputs);
  const isCounts = likelihood.task === "regression" && likelihood.counts;
  if (isCounts) requireCounts(observed);
  const y = meanFunction ? subtractMean(meanFunction, likelihood, { x, y: observed }) : observed;

  const standardizes = options.standardize ?? true;
  const inputs = standardizes ? fitScaling(x) : identityScaling(x.shape[x.rank - 1]);
  const targets = standardizes && !classes && !isCounts ? fitScaling(y) : identityScaling(outputs);
  return {
    x: standardizes ? standardize(x, inputs) : x,
    y: standardize(y, targets),
    inputShape,
    inputs,
    targets,
    meanFunction,
    classes,
    likelihood: bindToTargets(likelihood, targets),
    latents: likelihood.latents(outputs),
    standardize: standardizes,
  };
}

/** Adds any rows that the likelihood brings, such as outliers. */
export function extendProblem(problem: Problem, key: Key): Problem {
  const { likelihood } = problem;
  if (likelihood.task === "regression" || !likelihood.extend) return problem;
  return likelihood.extend(problem, key);
}
