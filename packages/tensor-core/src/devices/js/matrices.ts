// Matrix kernels. All work in float64 and round once, on the way out.
import type { Node } from "../../graph/graph";
import { sizeOf } from "../../tensor/shape";
import { failures } from "../failures";
import type { Kernel, Kernels } from "./arrays";

type Matrix = Float64Array;

/** Lifts a function of single matrices to the stacks that a node works on. */
function perMatrix(node: Node, f: (...operands: Matrix[]) => ArrayLike<number>[]): Kernel {
  const count = sizeOf(node.inputs[0].shape.slice(0, -2));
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

function transposed(a: Matrix, rows: number, columns: number): Matrix {
  const result = new Float64Array(a.length);
  for (let i = 0; i < rows; i++) {
    for (let j = 0; j < columns; j++) result[j * rows + i] = a[i * columns + j];
  }
  return result;
}

function dot(a: Matrix, i: number, b: Matrix, j: number, length: number): number {
  let total = 0;
  for (let p = 0; p < length; p++) total += a[i + p] * b[j + p];
  return total;
}

/** A Bᵀ, four entries at a time so that each load of A serves four sums. */
function timesTransposed(a: Matrix, b: Matrix, m: number, n: number, k: number): Matrix {
  const c = new Float64Array(m * n);
  for (let i = 0; i < m; i++) {
    let j = 0;
    for (; j + 4 <= n; j += 4) {
      let s0 = 0,
        s1 = 0,
        s2 = 0,
        s3 = 0;
      for (let p = i * k, q = j * k, end = p + k; p < end; p++, q++) {
        const entry = a[p];
        s0 += entry * b[q];
        s1 += entry * b[q + k];
        s2 += entry * b[q + 2 * k];
        s3 += entry * b[q + 3 * k];
      }
      c[i * n + j] = s0;
      c[i * n + j + 1] = s1;
      c[i * n + j + 2] = s2;
      c[i * n + j + 3] = s3;
    }
    for (; j < n; j++) c[i * n + j] = dot(a, i * k, b, j * k, k);
  }
  return c;
}

/** Fills `l` and returns the number of good pivots: those above their own rounding error. */
function factor(a: Matrix, l: Matrix, n: number, shift: number, epsilon: number): number {
  for (let i = 0; i < n; i++) {
    for (let j = 0; j < i; j++) {
      const entry = a[i * n + j] / 2 + a[j * n + i] / 2;
      l[i * n + j] = (entry - dot(l, i * n, l, j * n, j)) / l[j * n + j];
    }
    const pivot = a[i * n + i] + shift - dot(l, i * n, l, i * n, i);
    if (!(pivot > 4 * epsilon * Math.abs(a[i * n + i]))) return i;
    l[i * n + i] = Math.sqrt(pivot);
  }
  return n;
}

function solve(l: Matrix, b: Matrix, n: number, transpose: boolean): Matrix {
  for (let i = 0; i < n; i++) if (l[i * n + i] === 0) throw failures.SINGULAR(i, n);
  const columns = b.length / n;
  const rows = transpose ? transposed(l, n, n) : l;
  const x = transposed(b, n, columns);
  for (let at = 0; at < x.length; at += n) {
    for (let step = 0; step < n; step++) {
      const i = transpose ? n - 1 - step : step;
      const from = transpose ? i + 1 : 0;
      x[at + i] = (x[at + i] - dot(rows, i * n + from, x, at + from, step)) / l[i * n + i];
    }
  }
  return transposed(x, columns, n);
}

const lastTwo = (node: Node, operand: number) => node.inputs[operand].shape.slice(-2);

type Names = "matmul" | "squaredDistance" | "cholesky" | "triangularSolve" | "choleskyInverse";

export const matrixKernels: Kernels<Names> = {
  matmul(node) {
    const [[m, k], [, n]] = [lastTwo(node, 0), lastTwo(node, 1)];
    return perMatrix(node, (a, b) => [timesTransposed(a, transposed(b, k, n), m, n, k)]);
  },
  squaredDistance(node) {
    const [[n, d], [m]] = [lastTwo(node, 0), lastTwo(node, 1)];
    return perMatrix(node, (a, b) => {
      const result = new Float64Array(n * m);
      for (let i = 0; i < n; i++) {
        for (let j = 0; j < m; j++) {
          for (let p = 0; p < d; p++) result[i * m + j] += (a[i * d + p] - b[j * d + p]) ** 2;
        }
      }
      return [result];
    });
  },
  cholesky(node) {
    const [n] = lastTwo(node, 0);
    const epsilon = node.inputs[0].dtype === "float32" ? 2 ** -23 : Number.EPSILON;
    return perMatrix(node, (a) => {
      const broken = a.findIndex((value) => !Number.isFinite(value));
      if (broken >= 0) throw failures.NOT_FINITE(broken, n);
      let [meanDiagonal, good] = [0, 0];
      for (let i = 0; i < n; i++) meanDiagonal += a[i * n + i] / n;
      const l = new Float64Array(n * n);
      for (const jitter of node.params.jitters) {
        good = factor(a, l, n, jitter * meanDiagonal, epsilon);
        if (good === n) return [l, [jitter]];
      }
      throw failures.NOT_POSITIVE_DEFINITE(good, n);
    });
  },
  triangularSolve(node) {
    const [n] = lastTwo(node, 0);
    return perMatrix(node, (l, b) => [solve(l, b, n, node.params.transpose)]);
  },
  choleskyInverse(node) {
    const [n] = lastTwo(node, 0);
    return perMatrix(node, (l) => {
      const identity = new Float64Array(n * n);
      for (let i = 0; i < n; i++) identity[i * n + i] = 1;
      const columns = transposed(solve(l, identity, n, false), n, n);
      return [timesTransposed(columns, columns, n, n, n)];
    });
  },
};
