// What the matrix kernels share. All work in float64 and round once, on the way out.
import type { Node } from "../../graph/graph";
import { countElements, type Shape } from "../../tensor/shape";
import { failures } from "../failures";
import type { Kernel } from "./arrays";

export type Matrix = Float64Array;

/** Lifts a function of single matrices to the stacks that a node works on. */
export function mapMatrices(node: Node, f: (...operands: Matrix[]) => ArrayLike<number>[]): Kernel {
  const count = countElements(node.inputs[0].shape.slice(0, -2));
  return (inputs, outputs) => {
    const stacks = inputs.map((x) => (x instanceof Float64Array ? x : new Float64Array(x)));
    for (let i = 0; i < count; i++) {
      const operands = stacks.map((x) =>
        x.subarray((i * x.length) / count, ((i + 1) * x.length) / count),
      );
      f(...operands).forEach((result, k) => outputs[k].set(result, i * result.length));
    }
  };
}

export function transpose(a: Matrix, rows: number, columns: number): Matrix {
  const result = new Float64Array(a.length);
  for (let i = 0; i < rows; i++) {
    for (let j = 0; j < columns; j++) result[j * rows + i] = a[i * columns + j];
  }
  return result;
}

export function dot(a: Matrix, i: number, b: Matrix, j: number, length: number): number {
  let total = 0;
  for (let p = 0; p < length; p++) total += a[i + p] * b[j + p];
  return total;
}

export const matrixShape = (node: Node, operand: number): Shape =>
  node.inputs[operand].shape.slice(-2);

export function requireFinite(a: Matrix, columns: number): void {
  const badIndex = a.findIndex((value) => !Number.isFinite(value));
  if (badIndex >= 0) throw failures.NOT_FINITE(badIndex, columns);
}
