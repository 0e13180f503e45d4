import { failures } from "../failures";
import type { Kernels } from "./arrays";
import { dot, mapMatrices, type Matrix, matrixShape, requireFinite, transpose } from "./matrix";

/** A Bᵀ, four entries at a time so that each load of A serves four sums. */
function multiplyByTranspose(a: Matrix, b: Matrix, m: number, n: number, k: number): Matrix {
  const c = new Float64Array(m * n);
  for (let i = 0; i < m; i++) {
    let j = 0;
    for (; j + 4 <= n; j += 4) {
      let s0 = 0;
      let s1 = 0;
      let s2 = 0;
      let s3 = 0;
      const end = (i + 1) * k;
      let q = j * k;
      for (let p = i * k; p < end; p++) {
        const entry = a[p];
        s0 += entry * b[q];
        s1 += entry * b[q + k];
        s2 += entry * b[q + 2 * k];
        s3 += entry * b[q + 3 * k];
        q++;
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

/** Fills `l` with the Cholesky factor of A + shift · I, and returns how many pivots exceeded their rounding error. */
function factorCholesky(a: Matrix, l: Matrix, n: number, shift: number, epsilon: number): number {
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

/** Solves L X = B by forward substitution, or Lᵀ X = B by back substitution. */
function solveTriangular(l: Matrix, b: Matrix, n: number, isTransposed: boolean): Matrix {
  for (let i = 0; i < n; i++) if (l[i * n + i] === 0) throw failures.SINGULAR(i, n);
  const columns = b.length / n;
  const rows = isTransposed ? transpose(l, n, n) : l;
  const x = transpose(b, n, columns);
  for (let at = 0; at < x.length; at += n) {
    for (let step = 0; step < n; step++) {
      const i = isTransposed ? n - 1 - step : step;
      const from = isTransposed ? i + 1 : 0;
      x[at + i] = (x[at + i] - dot(rows, i * n + from, x, at + from, step)) / l[i * n + i];
    }
  }
  return transpose(x, columns, n);
}

type MatrixPrimitive =
  "matmul" | "squaredDistance" | "cholesky" | "triangularSolve" | "choleskyInverse";

export const matrixKernels: Kernels<MatrixPrimitive> = {
  matmul(node) {
    const [m, k] = matrixShape(node, 0);
    const [, n] = matrixShape(node, 1);
    return mapMatrices(node, (a, b) => [multiplyByTranspose(a, transpose(b, k, n), m, n, k)]);
  },
  squaredDistance(node) {
    const [n, d] = matrixShape(node, 0);
    const [m] = matrixShape(node, 1);
    return mapMatrices(node, (a, b) => {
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
    const [n] = matrixShape(node, 0);
    const epsilon = node.inputs[0].dtype === "float32" ? 2 ** -23 : Number.EPSILON;
    return mapMatrices(node, (a) => {
      requireFinite(a, n);
      let meanDiagonal = 0;
      let validPivots = 0;
      for (let i = 0; i < n; i++) meanDiagonal += a[i * n + i] / n;
      const l = new Float64Array(n * n);
      for (const jitter of node.params.jitters) {
        validPivots = factorCholesky(a, l, n, jitter * meanDiagonal, epsilon);
        if (validPivots === n) return [l, [jitter]];
      }
      throw failures.NOT_POSITIVE_DEFINITE(validPivots, n);
    });
  },
  triangularSolve(node) {
    const [n] = matrixShape(node, 0);
    return mapMatrices(node, (l, b) => [solveTriangular(l, b, n, node.params.transpose)]);
  },
  choleskyInverse(node) {
    const [n] = matrixShape(node, 0);
    return mapMatrices(node, (l) => {
      const identity = new Float64Array(n * n);
      for (let i = 0; i < n; i++) identity[i * n + i] = 1;
      const columns = transpose(solveTriangular(l, identity, n, false), n, n);
      return [multiplyByTranspose(columns, columns, n, n, n)];
    });
  },
};
