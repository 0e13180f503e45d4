import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { MemoryBlock } from "../core/state";
import type { TaskContext } from "../core/task-context";
import { trimToBudget } from "./blocks";
import type { MemoryOptions } from "./options";
import { type Candidates, selectRows } from "./selection";

type StoredValues = Pick<MemoryBlock, "y" | "coupling">;

interface UpdateSettings {
  /** The most rows to store, if fewer than the options allow. */
  readonly maxRows?: number;
  /** Defaults to half the squared change of the outputs: the KL between unit-variance Gaussians. */
  readonly divergence?: Candidates["divergence"];
  /** What to store beside the selected inputs `x`, whose targets are `y`. Defaults to nothing. */
  store?(x: Tensor, y: Tensor): Promise<StoredValues> | StoredValues;
}

interface MemoryUpdate {
  readonly memory: MemoryBlock[];
  /** What no longer fits the budget. */
  readonly evicted: MemoryBlock[];
  /** The indices of the task's rows that were selected. */
  readonly selectedRows: number[];
}

/** The setting `store` of a learner that keeps the labels. */
export const storeTargets = (_: Tensor, y: Tensor): StoredValues => ({ y });

/** Adds a block of the task's rows to the memory. They are scored by the network with `weights`. */
export async function updateMemory(
  task: TaskContext,
  { memoryPerTask, memoryBudget, selection }: MemoryOptions,
  weights: Weights,
  { maxRows = Infinity, divergence, store }: UpdateSettings = {},
): Promise<MemoryUpdate> {
  const { network, head, data, posterior } = task;
  const measureOutputChange = (x: Tensor) => {
    const change = T.sub(network.apply(weights, head, x), network.apply(posterior.mean, head, x));
    return T.mul(T.sum(T.square(change), 1), 0.5);
  };
  const candidates = {
    ...data,
    likelihood: task.likelihoods[head].likelihood,
    noise: task.likelihoods[head].likelihoodParams,
    architecture: network.architectures[head],
    weights: network.getHeadWeights(weights, head),
    divergence: divergence ?? measureOutputChange,
  };
  const count = Math.min(memoryPerTask, memoryBudget, maxRows);
  const selectedRows = selectRows(selection, candidates, count, T.foldIn(task.key, -1));
  if (selectedRows.length === 0) return { memory: [...task.memory], evicted: [], selectedRows };

  const x = T.gather(data.x, selectedRows);
  const storedValues = await store?.(x, T.gather(data.y, selectedRows));
  const block = { head, taskRows: data.x.shape[0], x, ...storedValues };
  return { ...trimToBudget([...task.memory, block], memoryBudget), selectedRows };
}
