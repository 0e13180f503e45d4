import { checkFlag, checkOptionKeys } from "../checks";
import { ShapeError } from "../errors";
import { traceAndRun } from "../graph/execute";
import { bind } from "../graph/graph";
import { formatShape, range, resolveAxis } from "../tensor/shape";
import { checkTensor, type Tensor } from "../tensor/tensor";
import { add, div, equal, neg, sub, where } from "./elementwise";
import { arange } from "./filled";
import { expandDims, moveAxis, reshape } from "./shaping";

/** One axis or several; negative ones count from the end. Left out, it means all. */
export type Axes = number | readonly number[];

/** Options of the reductions. */
export interface ReduceOptions {
  /** Keeps reduced axes with length 1, so that the result broadcasts against the operand. Defaults to false. */
  keepDims?: boolean;
}

function reduce(
  op: "sum" | "max",
  x: Tensor,
  requestedAxes: Axes | undefined,
  options: ReduceOptions,
): Tensor {
  checkOptionKeys("a reduction", options, ["keepDims"]);
  const { keepDims = false } = options;
  checkFlag("a reduction", "keepDims", keepDims);
  const { rank, shape } = checkTensor(x, `The operand of ${op}`);
  const axes = [requestedAxes ?? range(rank)].flat().map((axis) => resolveAxis(axis, rank));
  if (new Set(axes).size < axes.length)
    throw new ShapeError(`The axes ${formatShape(axes)} repeat.`);
  if (axes.length === 0) return x;
  return traceAndRun(() => {
    const result = bind("reduce", [x], { op, axes: axes.sort((a, b) => a - b) });
    if (!keepDims) return result;
    const keptShape = shape.map((n, axis) => (axes.includes(axis) ? 1 : n));
    return reshape(result, keptShape);
  });
}

/** The sum. */
export function sum(x: Tensor, axes?: Axes, options: ReduceOptions = {}): Tensor {
  return reduce("sum", x, axes, options);
}

/** The arithmetic mean. */
export function mean(x: Tensor, axes?: Axes, options: ReduceOptions = {}): Tensor {
  return traceAndRun(() => {
    const total = sum(x, axes, options);
    if (x.size === 0 && total.size > 0)
      throw new ShapeError("There is no mean along an axis of length 0.");
    return div(total, x.size / total.size);
  });
}

/** The largest element; NaN if any is. Ties share the derivative equally. */
export function max(x: Tensor, axes?: Axes, options: ReduceOptions = {}): Tensor {
  return reduce("max", x, axes, options);
}

/** The smallest element; NaN if any is. Ties share the derivative equally. */
export function min(x: Tensor, axes?: Axes, options: ReduceOptions = {}): Tensor {
  // For integers −1 − x reverses the order without overflowing at the lowest value.
  const reverseOrder = (t: Tensor) => (t.dtype === "int32" ? sub(-1, t) : neg(t));
  return traceAndRun(() => reverseOrder(max(reverseOrder(x), axes, options)));
}

/** The position of the first largest element along an axis, or of the first NaN, as int32. */
export function argmax(x: Tensor, axis = -1): Tensor {
  return traceAndRun(() => {
    const rows = moveAxis(x, axis, -1);
    const length = rows.shape[rows.rank - 1];
    const isMaximum = equal(rows, expandDims(max(rows, -1), -1));
    const isNan = sub(1, equal(rows, rows));
    const isBest = add(isMaximum, isNan);
    return min(where(isBest, arange(length), length), -1);
  });
}
