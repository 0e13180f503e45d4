// What the kernels of this device share.
import type { Node } from "../../graph/graph";
import type { DeviceParams } from "../../graph/primitives";
import { countElements, range, type Shape } from "../../tensor/shape";
import type { Library, TfTensor } from "./library";
import type { Value } from "./value";

/** Gives a node's result, in any shape of the right size. What else it makes is freed. */
export type Kernel = (operands: readonly Value[], tf: Library) => TfTensor;

export type Kernels<Names extends keyof DeviceParams> = { [P in Names]: (node: Node<P>) => Kernel };

/** The axes longer than 1, in runs that `together` accepts. Backends take only five or six axes. */
export function groupAxes(shape: Shape, canMerge: (a: number, b: number) => boolean): number[][] {
  const runs: number[][] = [];
  for (const axis of range(shape.length).filter((i) => shape[i] !== 1)) {
    const run = runs.at(-1);
    if (run && canMerge(run[run.length - 1], axis)) run.push(axis);
    else runs.push([axis]);
  }
  return runs;
}

export const mergedShape = (shape: Shape, runs: readonly number[][]): Shape =>
  runs.map((run) => countElements(run.map((axis) => shape[axis])));

/** A target and the shapes that broadcast to it, with as few axes as tell them apart. */
export function mergeBroadcast(target: Shape, sources: readonly Shape[]): Shape[] {
  const aligned = sources.map((shape) => [...target.slice(shape.length).map(() => 1), ...shape]);
  const runs = groupAxes(target, (a, b) =>
    aligned.every((shape) => (shape[a] === 1) === (shape[b] === 1)),
  );
  return [target, ...aligned].map((shape) => mergedShape(shape, runs));
}

/** Repeats `x` to a shape of the same rank. */
export function tileTo(tf: Library, x: TfTensor, shape: Shape): TfTensor {
  const reps = shape.map((extent, axis) => extent / x.shape[axis]);
  return reps.every((count) => count === 1) ? x : tf.call("Tile", { x }, { reps });
}
