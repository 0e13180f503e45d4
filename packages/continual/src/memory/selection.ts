// Choosing the rows to remember.
import { highest } from "@fsvi/laplace/internal";
import type { Architecture, Component, Likelihood, LikelihoodParams, Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { MemoryOptions } from "../core/options";
import type { Lesson } from "../core/rule";
import type { Block } from "../core/state";
import { withinBudget } from "./blocks";

/** The rows of a task, and the network that judges them. */
export interface Candidates {
  /** Of the task's head. */
  readonly architecture: Architecture;
  /** Its weights, or their means. */
  readonly weights: Weights;
  /** Gaussian or categorical. */
  readonly likelihood: Likelihood;
  /** The likelihood's parameters. */
  readonly noise: LikelihoodParams;
  /** The inputs. */
  readonly x: Tensor;
  /** The targets; for classes, one-hot. */
  readonly y: Tensor;
  /** How far the task has moved the function at each of some inputs. */
  divergence(x: Tensor): Tensor;
}

/** A rule for which rows to remember. Any learner with a memory takes any rule. */
export interface Selection extends Component<"selection"> {
  /** Whether the classes take turns, so that each gets as many rows. */
  readonly balanced: boolean;
  /** A number for each row. The `count` highest are kept. */
  priorities(candidates: Candidates, count: number, key: Key): Tensor;
}

/** The positions of the rows to keep, in an order whose every beginning is a good choice too. */
export function select(
  selection: Selection,
  candidates: Candidates,
  count: number,
  key: Key,
): number[] {
  if (count === 0) return [];
  const order = highest(selection.priorities(candidates, count, key), Infinity);
  if (!selection.balanced || candidates.likelihood.task === "regression")
    return order.slice(0, count);
  const labels = T.argmax(candidates.y, 1).data();
  const taken = new Int32Array(candidates.y.shape[1]);
  const turns = order.map((row) => ({ row, turn: taken[labels[row]]++ }));
  return turns
    .sort((a, b) => a.turn - b.turn)
    .slice(0, count)
    .map(({ row }) => row);
}

export const complementOf = (chosen: readonly number[], rows: number): number[] => {
  const taken = new Set(chosen);
  return Array.from({ length: rows }, (_, i) => i).filter((row) => !taken.has(row));
};

export interface Remembering {
  /** The most rows to take, if fewer than the options allow. */
  readonly limit?: number;
  /** By default half the squared change of the outputs, which is the divergence between unit Gaussians. */
  readonly divergence?: Candidates["divergence"];
  /** What is kept beside the inputs. */
  extras?(x: Tensor, y: Tensor): Promise<Partial<Block>> | Partial<Block>;
}

/** The memory with a block for this task, the positions of its rows, and what the budget pushed out. */
export async function remember(
  lesson: Lesson,
  { memoryPerTask, memoryBudget, selection }: MemoryOptions,
  weights: Weights,
  { limit = Infinity, divergence, extras }: Remembering = {},
): Promise<{ memory: Block[]; dropped: Block[]; chosen: number[] }> {
  const { heads, head, rows, belief } = lesson;
  const moved = (x: Tensor) =>
    T.mul(
      T.sum(T.square(T.sub(heads.apply(weights, head, x), heads.apply(belief.mean, head, x))), 1),
      0.5,
    );
  const candidates = {
    ...rows,
    ...lesson.observers[head],
    architecture: heads.architectures[head],
    weights: heads.of(weights, head),
    divergence: divergence ?? moved,
  };
  const chosen = select(
    selection,
    candidates,
    Math.min(memoryPerTask, memoryBudget, limit),
    T.foldIn(lesson.key, -1),
  );
  if (chosen.length === 0) return { memory: [...lesson.memory], dropped: [], chosen };
  const x = T.gather(rows.x, chosen);
  const y = T.gather(rows.y, chosen);
  const block = { head, taskRows: rows.x.shape[0], x, ...(await extras?.(x, y)) };
  return { ...withinBudget([...lesson.memory, block], memoryBudget), chosen };
}
