// Chooses the rows to store, from the priorities that a rule gives them.
import { topIndices } from "@fsvi/laplace/internal";
import type { Architecture, Component, Likelihood, LikelihoodParams, Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** The rows of a task, and the network that scores them. */
export interface Candidates {
  /** The architecture of the task's head. */
  readonly architecture: Architecture;
  /** Its weights, or their means. */
  readonly weights: Weights;
  /** Gaussian or categorical. */
  readonly likelihood: Likelihood;
  /** The likelihood's parameters. */
  readonly noise: LikelihoodParams;
  /** The inputs. */
  readonly x: Tensor;
  /** The targets, which are one-hot in classification. */
  readonly y: Tensor;
  /** For each of some inputs, the divergence of the function there from that before the task. */
  divergence(x: Tensor): Tensor;
}

/** A rule for which rows to store. Any learner with a memory takes any rule. */
export interface Selection extends Component<"selection"> {
  /** Whether the classes take turns, so that each gets equally many rows. */
  readonly balanced: boolean;
  /** A number for each row, which must not be NaN. The `count` highest are kept. */
  priorities(candidates: Candidates, count: number, key: Key): Tensor;
}

/** Reorders rows so that the classes take turns, each keeping its own order. */
function interleaveClasses(rows: readonly number[], oneHotLabels: Tensor): number[] {
  const labels = T.argmax(oneHotLabels, 1).data();
  const classCounts = new Int32Array(oneHotLabels.shape[1]);
  const ranked = rows.map((row) => {
    const rankInClass = classCounts[labels[row]];
    classCounts[labels[row]] += 1;
    return { row, rankInClass };
  });
  return ranked.sort((a, b) => a.rankInClass - b.rankInClass).map(({ row }) => row);
}

/** The indices of the rows to store, the best first, so that any prefix is a good choice too. */
export function selectRows(
  selection: Selection,
  candidates: Candidates,
  count: number,
  key: Key,
): number[] {
  if (count === 0) return [];
  const priorities = selection.priorities(candidates, count, key);
  const invalidRow = priorities.data().findIndex(Number.isNaN);
  if (invalidRow >= 0)
    throw new T.NumericalError(
      `The selection gave row ${invalidRow} a priority of NaN, so the rows cannot be ranked.`,
    );
  const order = topIndices(priorities, Infinity);
  const isBalanced = selection.balanced && candidates.likelihood.task === "classification";
  return (isBalanced ? interleaveClasses(order, candidates.y) : order).slice(0, count);
}

/** The indices below `rows` that are not in `selected`. */
export function listUnselectedRows(selected: readonly number[], rows: number): number[] {
  const isSelected = new Set(selected);
  return Array.from({ length: rows }, (_, row) => row).filter((row) => !isSelected.has(row));
}
