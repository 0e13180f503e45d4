// Orthogonal factorisations by reflections and rotations (Golub and Van Loan, 2013, chapters 5 and 8).
import { range } from "../../tensor/shape";
import { failures } from "../failures";
import type { Kernels } from "./arrays";
import { dot, mapMatrices, type Matrix, matrixShape, requireFinite, transpose } from "./matrix";

/** A copy divided by its largest entry, so that squares cannot overflow, and that entry. */
function normalize(a: Matrix, columns: number): { normalized: Matrix; scale: number } {
  requireFinite(a, columns);
  const scale = a.reduce((largest, x) => Math.max(largest, Math.abs(x)), 1e-300);
  return { normalized: a.map((x) => x / scale), scale };
}

/** The Householder vector v for which (I − v vᵀ) x is 0 after its first entry. */
function makeReflector(x: Matrix): Matrix {
  const tail = dot(x, 1, x, 1, x.length - 1);
  if (tail < 1e-290) return new Float64Array(x.length);
  const norm = Math.sqrt(x[0] ** 2 + tail) * (x[0] < 0 ? -1 : 1);
  const scale = 1 / Math.sqrt(norm * (x[0] + norm));
  return x.map((entry, i) => (i === 0 ? entry + norm : entry) * scale);
}

/** Applies I − v vᵀ to the end of each row, from row `first` on. */
function reflectRows(a: Matrix, width: number, v: Matrix, first = 0): void {
  for (let at = (first + 1) * width - v.length; at < a.length; at += width) {
    const overlap = dot(a, at, v, 0, v.length);
    for (let i = 0; i < v.length; i++) a[at + i] -= overlap * v[i];
  }
}

const identity = (rows: number, width: number) =>
  new Float64Array(rows * width).map((_, i) => Number(i % (width + 1) === 0));

function qr(matrix: Matrix, m: number, n: number): Matrix[] {
  const { normalized, scale } = normalize(matrix, n);
  const columns = transpose(normalized, m, n);
  const reflectors = range(n).map((j) => {
    const v = makeReflector(columns.subarray(j * m + j, (j + 1) * m));
    reflectRows(columns, m, v, j);
    return v;
  });
  const basis = identity(n, m);
  for (let j = n - 1; j >= 0; j--) reflectRows(basis, m, reflectors[j], j);
  const sign = (i: number) => (columns[i * m + i] < 0 ? -1 : 1);
  const r = new Float64Array(n * n);
  for (let i = 0; i < n; i++) {
    for (let j = i; j < n; j++) r[i * n + j] = sign(i) * columns[j * m + i] * scale;
  }
  return [transpose(basis, n, m).map((x, i) => x * sign(i % n)), r];
}

/** Overwrites a symmetric A with T = Qᵀ A Q, of which only the three middle diagonals count, and gives Qᵀ. */
function tridiagonalize(a: Matrix, n: number): Matrix {
  const q = identity(n, n);
  for (let k = 1; k < n; k++) {
    const v = makeReflector(a.subarray((k - 1) * n + k, k * n));
    reflectRows(q, n, v);
    reflectRows(a, n, v, k - 1);
    const overlaps = new Float64Array(n);
    for (let i = k; i < n; i++) for (let j = k; j < n; j++) overlaps[j] += v[i - k] * a[i * n + j];
    for (let i = k; i < n; i++) for (let j = k; j < n; j++) a[i * n + j] -= v[i - k] * overlaps[j];
  }
  return transpose(q, n, n);
}

/** Implicit QR steps with Wilkinson's shift on the diagonal d and off-diagonal e. It rotates `rows` too. */
function diagonalize(d: number[], e: number[], rows: Matrix): void {
  const n = d.length;
  const isNegligible = (k: number) =>
    Math.abs(e[k]) <= (Number.EPSILON / 2) * (1 + Math.abs(d[k]) + Math.abs(d[k + 1]));
  let end = n - 1;
  let sweeps = 0;
  while (end > 0) {
    let begin = end;
    while (begin > 0 && !isNegligible(begin - 1)) begin--;
    if (begin === end) {
      end--;
      continue;
    }
    sweeps++;
    if (sweeps > 30 * n) throw failures.NO_CONVERGENCE(end, n);
    const gap = (d[end - 1] - d[end]) / 2;
    const corner = e[end - 1];
    const shift = d[end] - corner ** 2 / (gap + Math.hypot(gap, corner) * (gap < 0 ? -1 : 1));
    let x = d[begin] - shift;
    let bulge = e[begin];
    for (let k = begin; k < end; k++) {
      // A Givens rotation that chases the bulge one row down.
      const r = Math.hypot(x, bulge);
      const c = r > 0 ? x / r : 1;
      const s = r > 0 ? bulge / r : 0;
      const change = s * (d[k + 1] - d[k]) + 2 * c * e[k];
      if (k > begin) e[k - 1] = r;
      d[k] += s * change;
      d[k + 1] -= s * change;
      e[k] = c * change - e[k];
      x = e[k];
      if (k + 1 < end) {
        bulge = s * e[k + 1];
        e[k + 1] *= c;
      }
      for (let i = k * n; i < (k + 1) * n; i++) {
        const upper = rows[i];
        rows[i] = c * upper + s * rows[i + n];
        rows[i + n] = c * rows[i + n] - s * upper;
      }
    }
  }
}

function eigh(matrix: Matrix, n: number): ArrayLike<number>[] {
  const { normalized, scale } = normalize(matrix, n);
  const a = transpose(normalized, n, n).map((x, i) => (x + normalized[i]) / 2);
  const rows = tridiagonalize(a, n);
  const d = range(n).map((i) => a[i * n + i]);
  const e = range(n - 1).map((i) => a[i * n + i + 1]);
  diagonalize(d, e, rows);

  const order = range(n).sort((i, j) => d[i] - d[j]);
  const vectors = new Float64Array(n * n);
  order.forEach((i, j) => {
    const vector = rows.subarray(i * n, (i + 1) * n);
    // The margin lets devices agree where two entries are equally large.
    const largest = vector.reduce((top, x) => (Math.abs(x) > 1.001 * Math.abs(top) ? x : top), 0);
    for (let k = 0; k < n; k++) vectors[k * n + j] = largest < 0 ? -vector[k] : vector[k];
  });
  return [order.map((i) => d[i] * scale), vectors];
}

export const orthogonalKernels: Kernels<"eigh" | "qr"> = {
  eigh: (node) => mapMatrices(node, (a) => eigh(a, matrixShape(node, 0)[0])),
  qr: (node) => mapMatrices(node, (a) => qr(a, matrixShape(node, 0)[0], matrixShape(node, 0)[1])),
};
