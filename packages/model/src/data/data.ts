// What users pass in, and its checked form as float64 matrices.
import { cast, FsviError, oneHot, reshape, Tensor, tensor } from "@fsvi/tensor-core";
import { DataError } from "../errors";

/** What is predicted: numbers or classes. */
export type Task = "regression" | "classification";

/** One row per example. A flat list is a single column. */
export type Rows = Tensor | ArrayLike<number> | readonly ArrayLike<number>[];

/** The name of a class. */
export type Label = string | number | boolean;

/** One label per example. */
export type Labels = Tensor | ArrayLike<Label>;

/** Inputs with one or several numeric targets each. */
export interface RegressionData<Y extends Rows = Rows> {
  /** The inputs. */
  x: Rows;
  /** The targets. With one output, `[n]` and `[n, 1]` mean the same. */
  y: Y;
  /** Regression is the default. */
  task?: "regression";
}

/** Inputs with a class each. */
export interface ClassificationData {
  /** The inputs. */
  x: Rows;
  /** The labels. */
  y: Labels;
  /** Selects classes. */
  task: "classification";
  /** The classes, in the order of predicted probabilities. Defaults to the labels, sorted. */
  classes?: readonly Label[];
}

/** The data of either task. */
export type Data = RegressionData | ClassificationData;

/** A finite float64 matrix. With `expected`, its size along those axes is checked too. */
export function toMatrix(
  values: Rows,
  name: string,
  expected: { rows?: number; columns?: number } = {},
): Tensor {
  let given: Tensor;
  try {
    given =
      values instanceof Tensor ? cast(values, "float64") : tensor(values, { dtype: "float64" });
  } catch (cause) {
    if (!(cause instanceof FsviError)) throw cause;
    const hint =
      name === "y" && cause.message.includes('"')
        ? ' For labels, pass task: "classification".'
        : "";
    throw new DataError(`${name} must be rows of numbers. ${cause.message}${hint}`, { cause });
  }
  const shape = `[${given.shape.join(", ")}]`;
  if (given.rank < 1 || given.rank > 2)
    throw new DataError(`${name} must be rows of numbers, but has the shape ${shape}.`);

  const [rows, columns = rows === 0 ? (expected.columns ?? 1) : 1] = given.shape;
  const wanted = [expected.rows ?? rows, expected.columns ?? columns];
  if (rows !== wanted[0] || columns !== wanted[1]) {
    throw new DataError(
      `${name} has the shape ${shape}, but [${wanted.join(", ")}] is needed: one row per example.`,
    );
  }
  const data = given.data();
  const bad = data.findIndex((value) => !Number.isFinite(value));
  if (bad >= 0) {
    throw new DataError(
      `${name} has ${data[bad]} at row ${Math.floor(bad / columns)}, column ${bad % columns}. Fill in or drop missing values.`,
    );
  }
  return reshape(given, [rows, columns]);
}

export function toLabels(values: Labels, rows: number, name = "y"): Label[] {
  const list = (
    values instanceof Tensor ? [values.toArray()].flat() : Array.from(values ?? [])
  ) as unknown[];
  if (list.length !== rows)
    throw new DataError(
      `${name} has the shape [${list.length}], but [${rows}] is needed: one label per example.`,
    );
  return list.map((item, row) => {
    const label: unknown = Array.isArray(item) && item.length === 1 ? item[0] : item;
    if (typeof label === "string" || typeof label === "boolean" || Number.isFinite(label))
      return label as Label;
    throw new DataError(
      `${name} has ${String(label)} at row ${row}. A label is a string, a boolean or a finite number.`,
    );
  });
}

/** The distinct labels: numbers by value, and all else by code point, whatever the locale. */
export function sortedClasses(labels: readonly Label[]): Label[] {
  const key = labels.every((label) => typeof label === "number") ? Number : String;
  return [...new Set(labels)].sort((a, b) => (key(a) < key(b) ? -1 : 1));
}

export function classIndices(labels: readonly Label[], classes: readonly Label[]): number[] {
  const positions = new Map(classes.map((label, i) => [label, i]));
  return labels.map((label, row) => {
    const position = positions.get(label);
    if (position !== undefined) return position;
    throw new DataError(
      `The label ${JSON.stringify(label)} at row ${row} is not one of the classes ${JSON.stringify(classes)}.`,
    );
  });
}

export function toOneHot(labels: readonly Label[], classes: readonly Label[]): Tensor {
  return oneHot(classIndices(labels, classes), classes.length);
}
