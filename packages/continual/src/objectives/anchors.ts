// The quadratic penalty that holds a network's predictions at the stored inputs, for sfr and fromp.
import { sumTensors } from "@fsvi/laplace/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { countRows } from "../memory/blocks";
import type { MemoryBlock } from "../core/state";
import { quadraticForm } from "./memorable-past";

export const tasksPerStepOption = z
  .int()
  .positive()
  .optional()
  .describe(
    "How many earlier tasks enter the penalty at a step. Those that have the same head and equally many stored rows take turns, each scaled up to stand for the others, so a step's cost stops growing with their number. By default all enter.",
  );

/** What one task's predictions are held to. */
export interface Anchor {
  /** The predictions to keep, as rows × outputs. */
  readonly target: Tensor;
  /** A, as outputs × rows × rows. Defaults to the identity. */
  readonly matrices?: Tensor;
}

/** Blocks of one head and size, whose tensors each have one more axis in front. */
export interface AnchorStack extends Anchor {
  readonly head: number;
  readonly x: Tensor;
}

/** @param anchors - One for each block of the memory. */
export function stackAnchors(
  memory: readonly MemoryBlock[],
  anchors: readonly Anchor[],
): AnchorStack[] {
  const kinds = memory.map((block) => `${block.head} ${countRows(block)}`);
  return [...new Set(kinds)].map((kind) => {
    const members = [...kinds.keys()].filter((i) => kinds[i] === kind);
    const stack = T.treeStack(members.map((i) => ({ ...anchors[i], x: memory[i].x })));
    return { ...stack, head: memory[members[0]].head };
  });
}

/** The `count` blocks whose turn it is at a step. */
function takeTurn({ head, ...tensors }: AnchorStack, count: number, step: Tensor): AnchorStack {
  const blocks = tensors.x.shape[0];
  const positions = T.add(T.arange(count, "float64"), T.mul(step, count));
  const rounds = T.floor(T.div(positions, blocks));
  const indices = T.cast(T.sub(positions, T.mul(rounds, blocks)), "int32");
  return { ...T.treeMap((values) => T.gather(values, indices), tensors), head };
}

interface AnchorPenalty {
  /** One head's predictions at some inputs. */
  predict(head: number, x: Tensor): Tensor;
  /** The weight of a block with so many rows. */
  weighBlock(rows: number): number;
  readonly tasksPerStep?: number;
}

/**
 * Σₛ cₛ Σₖ dₛₖᵀ Aₛₖ dₛₖ in float64, where d is the change of output k at the inputs of task s. With
 * `tasksPerStep`, its mean over as many consecutive steps as a stack has blocks is that sum. Turns
 * are taken in order, because momentum then averages out nearly all the noise.
 */
export function measureAnchors(
  stacks: readonly AnchorStack[],
  { predict, weighBlock, tasksPerStep = Infinity }: AnchorPenalty,
  step: Tensor,
): Tensor {
  const terms = stacks.map((stack) => {
    const [blocks, rows, ...inputShape] = stack.x.shape;
    const count = Math.min(tasksPerStep, blocks);
    const { head, x, target, matrices } = count < blocks ? takeTurn(stack, count, step) : stack;
    const predictions = predict(head, T.reshape(x, [count * rows, ...inputShape]));
    const change = T.sub(T.reshape(predictions, target.shape), target);
    return T.mul(quadraticForm(change, matrices), (weighBlock(rows) * blocks) / count);
  });
  return sumTensors([T.scalar(0), ...terms]);
}
