import type { ClassificationData, Data, RegressionData } from "../data/data";
import type { Outputs } from "../predictive/regression";
import type { FitOptions } from "../training/context";
import type { ClassPosterior, Posterior, RegressionPosterior } from "./posterior";

/** Options of `learn`. */
export interface LearnOptions extends FitOptions {
  /** Names the outputs that the task is for. Tasks with one name share them. Defaults to `main`. */
  head?: string;
}

/** Learns one task after another. It is immutable: each task gives a new learner. */
export interface Learner<Fit extends Posterior = Posterior> {
  /** As on the command line. */
  readonly name: string;
  /** Its options, with the defaults filled in. The first task decides whether they are those for images. */
  readonly options: Readonly<Record<string, unknown>>;
  /** How many tasks it has learned. */
  readonly learned: number;
  /** The names of its heads, the oldest first. */
  readonly heads: readonly string[];
  /** How many rows of those tasks it holds. */
  readonly storedRows: number;
  /** Learns a task with one output. */
  learn(
    data: RegressionData<ArrayLike<number>>,
    options?: LearnOptions,
  ): Promise<Learner<RegressionPosterior>>;
  /** Learns a task with one output or several. */
  learn(
    data: RegressionData,
    options?: LearnOptions,
  ): Promise<Learner<RegressionPosterior<Outputs>>>;
  /** Learns a classification task. Classes that its head has not met are added after the others. */
  learn(data: ClassificationData, options?: LearnOptions): Promise<Learner<ClassPosterior>>;
  /** Learns a task whose kind is only known when the program runs. */
  learn(data: Data, options?: LearnOptions): Promise<Learner>;
  /** What it predicts now. `head` may be left out if it has only one. */
  posterior(head?: string): Fit;
}
