// The memory: a block of rows for each task, within one budget.
import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Growth, Heads } from "../core/heads";
import type { Block } from "../core/state";

export const sizeOf = ({ x }: Block): number => x.shape[0];

export const storedRows = (memory: readonly Block[]): number =>
  memory.reduce((total, block) => total + sizeOf(block), 0);

export function grownMemory(memory: readonly Block[], { head, sources }: Growth): Block[] {
  return memory.map((block) =>
    block.head !== head || !sources
      ? block
      : {
          ...block,
          ...(block.y && { y: T.gather(block.y, [...sources], 1) }),
          ...(block.coupling && { coupling: T.gather(block.coupling, [...sources]) }),
        },
  );
}

function part(block: Block, start: number, end: number): Block[] {
  if (start === end) return [];
  const { x, y, coupling } = block;
  return [
    {
      ...block,
      x: T.slice(x, start, end),
      ...(y && { y: T.slice(y, start, end) }),
      ...(coupling && { coupling: T.slice(T.slice(coupling, start, end, 1), start, end, 2) }),
    },
  ];
}

/** Cuts the largest blocks, and of equal ones the oldest, until all fit. */
export function withinBudget(
  blocks: readonly Block[],
  budget: number,
): { memory: Block[]; dropped: Block[] } {
  const sizes = blocks.map(sizeOf);
  for (let excess = storedRows(blocks) - budget; excess > 0; excess--)
    sizes[sizes.indexOf(Math.max(...sizes))]--;
  return {
    memory: blocks.flatMap((block, i) => part(block, 0, sizes[i])),
    dropped: blocks.flatMap((block, i) => part(block, sizes[i], sizeOf(block))),
  };
}

/** The blocks of one head, joined so that they pass through the network together. */
export interface Group {
  readonly head: number;
  readonly blocks: readonly Block[];
  readonly x: Tensor;
}

export function byHead(memory: readonly Block[]): Group[] {
  return [...new Set(memory.map(({ head }) => head))].map((head) => {
    const blocks = memory.filter((block) => block.head === head);
    return { head, blocks, x: T.concat(blocks.map(({ x }) => x)) };
  });
}

export const labelsOf = ({ blocks }: Group): Tensor => T.concat(blocks.map(({ y }) => y as Tensor));

/** What gives the outputs at each block, in the memory's order, with one pass for each head. */
export function memoryOutputs(
  heads: Heads,
  memory: readonly Block[],
): (weights: Weights) => Tensor[] {
  const groups = byHead(memory);
  return (weights) => {
    const outputs = new Map<Block, Tensor>();
    for (const { head, blocks, x } of groups) {
      const all = heads.apply(weights, head, x);
      let end = 0;
      for (const block of blocks) outputs.set(block, T.slice(all, end, (end += sizeOf(block))));
    }
    return memory.map((block) => outputs.get(block) as Tensor);
  };
}
