// What users pass in.
import type { ForeignTensor, Tensor, TensorValues } from "@fsvi/tensor-core";

/** What is predicted: numeric targets, or a class. */
export type Task = "regression" | "classification";

/** The values that a target can take: any, those from 0 up, whole numbers from 0, or those from 0 to 1. */
export type Support = "real" | "positive" | "count" | "unit";

/** One row per example. A flat list is a single column. */
export type Rows = Tensor | ForeignTensor | ArrayLike<number> | readonly ArrayLike<number>[];

/** {@link Rows}, or images as n × height × width × channels. One channel needs no axis. */
export type Inputs = Rows | readonly TensorValues[];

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
  /** The values that the target can take, which predictions then keep to. For `fit` alone. Defaults to `real`. */
  support?: Support;
  /** The patient, shop or country of each row, if rows share them. Splits keep them whole. For `fit` alone. Defaults to none. */
  groups?: Labels;
}

/** Inputs with a class each. */
export interface ClassificationData {
  /** The inputs. */
  x: Inputs;
  /** The labels. */
  y: Labels;
  /** Selects classification. */
  task: "classification";
  /** The classes, in the order of predicted probabilities. Defaults to the labels, sorted. */
  classes?: readonly Label[];
  /** The patient, shop or country of each row, if rows share them. Splits keep them whole. For `fit` alone. Defaults to none. */
  groups?: Labels;
}

/** The data of either task. */
export type Data = RegressionData | ClassificationData;
