// The memory: a block of stored rows for each task, within one budget.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Growth } from "../core/multi-head";
import type { MemoryBlock } from "../core/state";

export const countRows = ({ x }: MemoryBlock): number => x.shape[0];

export const countStoredRows = (memory: readonly MemoryBlock[]): number =>
  memory.reduce((sum, block) => sum + countRows(block), 0);

/** Where each block starts, when they are concatenated. */
export const computeOffsets = (blocks: readonly MemoryBlock[]): number[] =>
  blocks.map((_, i) => countStoredRows(blocks.slice(0, i)));

/** Extends the stored targets and couplings of a head to its new outputs. */
export function growMemory(
  memory: readonly MemoryBlock[],
  { head, sources }: Growth,
): MemoryBlock[] {
  return memory.map((block) => {
    if (block.head !== head || !sources) return block;
    const grown = { ...block };
    if (block.y) grown.y = T.gather(block.y, [...sources], 1);
    if (block.coupling) grown.coupling = T.gather(block.coupling, [...sources]);
    return grown;
  });
}

function sliceBlock(block: MemoryBlock, start: number, end: number): MemoryBlock {
  const { x, y, coupling } = block;
  const slice = { ...block, x: T.slice(x, start, end) };
  if (y) slice.y = T.slice(y, start, end);
  if (coupling) slice.coupling = T.slice(T.slice(coupling, start, end, 1), start, end, 2);
  return slice;
}

/** Evicts the last row of the largest block, and of equal ones the oldest, until all fit. */
export function trimToBudget(
  blocks: readonly MemoryBlock[],
  budget: number,
): { memory: MemoryBlock[]; evicted: MemoryBlock[] } {
  const keptRows = blocks.map(countRows);
  for (let excess = countStoredRows(blocks) - budget; excess > 0; excess--) {
    const largest = keptRows.indexOf(Math.max(...keptRows));
    keptRows[largest] -= 1;
  }
  const memory: MemoryBlock[] = [];
  const evicted: MemoryBlock[] = [];
  for (const [i, block] of blocks.entries()) {
    const rows = countRows(block);
    if (keptRows[i] > 0) memory.push(sliceBlock(block, 0, keptRows[i]));
    if (keptRows[i] < rows) evicted.push(sliceBlock(block, keptRows[i], rows));
  }
  return { memory, evicted };
}

/** The blocks of one head, concatenated so that they pass through the network together. */
export interface HeadMemory {
  readonly head: number;
  readonly blocks: readonly MemoryBlock[];
  readonly x: Tensor;
}

export function groupByHead(memory: readonly MemoryBlock[]): HeadMemory[] {
  const heads = new Set(memory.map(({ head }) => head));
  return [...heads].map((head) => {
    const blocks = memory.filter((block) => block.head === head);
    return { head, blocks, x: T.concat(blocks.map(({ x }) => x)) };
  });
}

export const concatTargets = ({ blocks }: HeadMemory): Tensor =>
  T.concat(blocks.map(({ y }) => y as Tensor));
