// Every function here works on the last two axes, and broadcasts over the others.
import { ShapeError } from "../errors";
import { traceAndRun } from "../graph/execute";
import { bind } from "../graph/graph";
import { broadcastShapes, countElements, formatShape } from "../tensor/shape";
import { checkTensor, type Tensor } from "../tensor/tensor";
import { customAdjoint } from "../transforms/custom-adjoint";
import { add, lessEqual, mul, type Operand, where } from "./elementwise";
import { eye, iota } from "./filled";
import { gather } from "./indexing";
import { broadcastTo, expandDims, reshape, squeeze, transpose } from "./shaping";

/** Throws unless `x` is a matrix or a stack of them, and returns its number of columns. */
function requireMatrix(x: Tensor, operation: string, square = false): number {
  const [rows, columns] = checkTensor(x, `An operand of ${operation}`).shape.slice(-2);
  if (x.rank >= 2 && (!square || rows === columns)) return columns;
  throw new ShapeError(
    `${operation} needs a ${square ? "square " : ""}matrix, not ${formatShape(x.shape)}.`,
  );
}

/** Two stacks of matrices, broadcast to the same leading axes. */
export function alignStacks(operation: string, a: Tensor, b: Tensor): Tensor[] {
  for (const x of [a, b]) requireMatrix(x, operation);
  const batch = broadcastShapes(operation, [a.shape.slice(0, -2), b.shape.slice(0, -2)]);
  return [a, b].map((x) => broadcastTo(x, [...batch, ...x.shape.slice(-2)]));
}

/** The matrix product. A vector counts as a row on the left and as a column on the right. */
export function matmul(a: Tensor, b: Tensor): Tensor {
  for (const x of [a, b]) checkTensor(x, "An operand of matmul");
  if (a.rank === 0 || b.rank === 0 || a.shape.at(-1) !== b.shape.at(b.rank === 1 ? -1 : -2)) {
    throw new ShapeError(
      `matmul cannot multiply ${formatShape(a.shape)} by ${formatShape(b.shape)}.`,
    );
  }
  return traceAndRun(() => {
    if (b.rank === 1) return squeeze(matmul(a, expandDims(b, 1)), -1);
    if (a.rank === 1) return squeeze(matmul(expandDims(a, 0), b), -2);
    if (a.rank === 2 || b.rank > 2) return bind("matmul", alignStacks("matmul", a, b), {});
    // A stack times one matrix is a single, taller product.
    const leading = a.shape.slice(0, -1);
    return reshape(matmul(reshape(a, [countElements(leading), b.shape[0]]), b), [
      ...leading,
      b.shape[1],
    ]);
  });
}

/** X Xᵀ, at half the cost of the plain product in both directions. */
export function gram(x: Tensor): Tensor {
  return customAdjoint(
    [x],
    ([t]) => matmul(t, transpose(t)),
    ([t], _, g) => [matmul(add(g, transpose(g)), t)],
  );
}

/** ‖aᵢ − bⱼ‖² for all rows of `a` (n × d) and `b` (m × d). It subtracts first, so equal rows give 0. */
export function squaredDistance(a: Tensor, b: Tensor): Tensor {
  return traceAndRun(() => bind("squaredDistance", alignStacks("squaredDistance", a, b), {}));
}

/** The lower triangle, diagonal included, with zeros above. */
export function tril(a: Tensor): Tensor {
  const columns = requireMatrix(a, "tril");
  const rows = a.shape[a.rank - 2];
  return traceAndRun(() => {
    const isLower = lessEqual(iota([columns], a.dtype), iota([rows, 1], a.dtype));
    return where(isLower, a, 0);
  });
}

/** The diagonal of a square matrix. */
export function diagonal(a: Tensor): Tensor {
  const n = requireMatrix(a, "diagonal", true);
  return traceAndRun(() => {
    const flat = reshape(a, [...a.shape.slice(0, -2), n * n]);
    return gather(flat, mul(iota([n]), n + 1), -1);
  });
}

/** Adds a number, or a vector with one entry per row, to the diagonal of a square matrix. */
export function addDiagonal(a: Tensor, amount: Operand): Tensor {
  const n = requireMatrix(a, "addDiagonal", true);
  return traceAndRun(() => {
    const row = typeof amount === "number" || amount.rank === 0 ? amount : expandDims(amount, -2);
    return add(a, where(eye(n, a.dtype), row, 0));
  });
}
