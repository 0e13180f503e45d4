// What users pass in, and its checked form as float64 matrices.
import {
  abs,
  cast,
  type ForeignTensor,
  FsviError,
  jit,
  less,
  min,
  oneHot,
  reshape,
  Tensor,
  tensor,
} from "@fsvi/tensor-core";
import { DataError } from "../errors";
import type { Inputs } from "./inputs";

/** What is predicted: numbers or classes. */
export type Task = "regression" | "classification";

/** One row per example. A flat list is a single column. */
export type Rows = Tensor | ForeignTensor | ArrayLike<number> | readonly ArrayLike<number>[];

/** The name of a class. */
export type Label = string | number | boolean;

/** One label per example. A one-hot row stands for the position of its 1. */
export type Labels = Tensor | ForeignTensor | ArrayLike<Label>;

/** Inputs with one or several numeric targets each. */
export interface RegressionData<Y extends Rows = Rows> {
  /** The inputs. */
  x: Inputs;
  /** The targets. With one output, `[n]` and `[n, 1]` mean the same. */
  y: Y;
  /** Regression is the default. */
  task?: "regression";
}

/** Inputs with a class each. */
export interface ClassificationData {
  /** The inputs. */
  x: Inputs;
  /** The labels. */
  y: Labels;
  /** Selects classes. */
  task: "classification";
  /** The classes, in the order of predicted probabilities. Defaults to the labels, sorted. */
  classes?: readonly Label[];
}

/** The data of either task. */
export type Data = RegressionData | ClassificationData;

export function toTensor(values: Inputs, name: string): Tensor {
  try {
    return values instanceof Tensor
      ? cast(values, "float64")
      : tensor(values, { dtype: "float64" });
  } catch (cause) {
    if (!(cause instanceof FsviError)) throw cause;
    const hint =
      name === "y" && cause.message.includes('"')
        ? ' For labels, pass task: "classification".'
        : "";
    throw new DataError(`${name} must be rows of numbers. ${cause.message}${hint}`, { cause });
  }
}

const allFinite = jit((x: Tensor) => min(less(abs(x), Infinity)));

/** @param onHost - Reads the values here, which is slower, and works inside a transform too. */
export function requireFinite(x: Tensor, name: string, onHost = false): Tensor {
  if (x.size === 0 || (!onHost && allFinite(x).item())) return x;
  const data = x.data();
  const width = x.size / x.shape[0];
  const bad = data.findIndex((value) => !Number.isFinite(value));
  if (bad < 0) return x;
  const row = Math.floor(bad / width);
  const within = bad % width;
  const place = x.rank > 2 ? `in image ${row}` : `at row ${row}, column ${within}`;
  throw new DataError(`${name} has ${data[bad]} ${place}. Fill in or drop missing values.`);
}

/** A finite float64 matrix. With `expected`, its size along those axes is checked too. */
export function toMatrix(
  values: Rows,
  name: string,
  expected: { rows?: number; columns?: number } = {},
): Tensor {
  const given = toTensor(values, name);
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
  return reshape(requireFinite(given, name, !(values instanceof Tensor)), [rows, columns]);
}

function listOf(values: Labels): unknown[] {
  if (values instanceof Tensor) return [values.toArray()].flat();
  if (!("dataSync" in Object(values))) return Array.from((values as ArrayLike<Label>) ?? []);
  const foreign = values as ForeignTensor & { dtype?: string };
  return foreign.dtype === "string" ? Array.from(foreign.dataSync()) : listOf(tensor(foreign));
}

function labelOf(item: unknown): unknown {
  if (!Array.isArray(item)) return item;
  if (item.length === 1) return item[0];
  const position = item.indexOf(1);
  return position >= 0 && item.every((value, i) => i === position || value === 0) ? position : item;
}

export function toLabels(values: Labels, rows: number, name = "y"): Label[] {
  const list = listOf(values);
  if (list.length !== rows)
    throw new DataError(
      `${name} has the shape [${list.length}], but [${rows}] is needed: one label per example.`,
    );
  return list.map((item, row) => {
    const label = labelOf(item);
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
