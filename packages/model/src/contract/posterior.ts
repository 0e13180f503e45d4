import type { Inputs, Label, Labels, RegressionData, Support } from "../data/data";
import type { Description } from "../components/component";
import type { ClassPredictive } from "../predictive/classification";
import type { Outputs, RegressionPredictive } from "../predictive/regression";

/** How well Markov chains mixed. Each figure is the worst over the quantities that were watched. */
export interface Mixing {
  /** The rank-normalised split R-hat, which is near 1 if the chains agree. */
  readonly rHat: number;
  /** How many independent draws would give as good a mean. */
  readonly bulkEss: number;
  /** How many would give as good a 90% interval. */
  readonly tailEss: number;
  /** The steps after warm-up whose proposal was not finite, or had a large error in its energy. */
  readonly divergences: number;
}

/** How a fit went. It is saved with the model. */
export interface Diagnostics {
  /** How many steps or iterations were taken. */
  readonly steps: number;
  /** The loss per row as it fell, at up to a few hundred points. */
  readonly lossTrace: readonly number[];
  /** With early stopping: how many rows were held out, the step that was kept, and their loss there. */
  readonly validation?: { readonly rows: number; readonly bestStep: number; readonly loss: number };
  /** Whether the optimiser met its tolerance, for those that have one. */
  readonly converged?: boolean;
  /** What was added to a diagonal to factor it, for methods that do so. */
  readonly jitter?: number;
  /** The kernels of a fitted prior, in the user's units: one for all outputs, or one each. */
  readonly priorKernels?: readonly Description[];
  /** For Markov chains, measured on a network's predictions at some training rows, or on a kernel's hyperparameters. */
  readonly mixing?: Mixing;
  /** Anything that departed from what was asked. */
  readonly warnings: readonly string[];
}

/** Options of `sampleFunctions`. */
export interface SampleOptions {
  /** How many functions. Defaults to 20. */
  count?: number;
  /** The same seed gives the same functions. Defaults to 0. */
  seed?: number;
}

/** Options of `predict`, for regression. */
export interface PredictOptions {
  /** The group of each row, for a model that was fitted with groups. Defaults to a new group for each. */
  groups?: Labels;
}

interface Common {
  /** The name of the method that made it. */
  readonly method: string;
  /** Of one example: its columns, or its height, width and channels. */
  readonly inputShape: readonly number[];
  /** How the fit went. */
  readonly diagnostics: Diagnostics;
}

/** A fitted distribution over functions with numeric targets. It is immutable. */
export interface RegressionPosterior<Value extends Outputs = number> extends Common {
  /** Tells the two kinds of posterior apart. */
  readonly task: "regression";
  /** The values that it predicts. Absent means any. */
  readonly support?: Support;
  /** The distribution of the targets at each row of `x`. */
  predict(x: Inputs, options?: PredictOptions): RegressionPredictive<Value>;
  /** Whole functions without noise, each coherent across the rows of `x`: count × rows. */
  sampleFunctions(x: Inputs, options?: SampleOptions): Value[][];
  /** The posterior after more data, without refitting, where the method allows. */
  update?(data: RegressionData): this;
}

/** A fitted distribution over functions that give class probabilities. It is immutable. */
export interface ClassPosterior extends Common {
  /** Tells the two kinds of posterior apart. */
  readonly task: "classification";
  /** The classes, in the order of predicted probabilities. */
  readonly classes: readonly Label[];
  /** The distribution of the class at each row of `x`. */
  predict(x: Inputs): ClassPredictive;
  /** The probabilities under whole functions, each coherent across the rows of `x`: count × rows × classes. */
  sampleFunctions(x: Inputs, options?: SampleOptions): number[][][];
  /** The posterior after more data of the same classes, without refitting, where the method allows. */
  update?(data: { readonly x: Inputs; readonly y: Labels }): this;
}

/** A posterior of either task. */
export type Posterior = RegressionPosterior<Outputs> | ClassPosterior;
