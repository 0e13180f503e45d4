import { IndexError, ShapeError } from "../errors";
import { isTracing, traceAndRun } from "../graph/execute";
import { bind } from "../graph/graph";
import {
  checkShape,
  countElements,
  formatShape,
  range,
  resolveAxis,
  sameShape,
  type Shape,
} from "../tensor/shape";
import { checkTensor, Tensor } from "../tensor/tensor";

/** The same elements in another shape. One axis may be -1, for whatever is left. */
export function reshape(x: Tensor, shape: Shape): Tensor {
  const { size } = checkTensor(x, "The operand of reshape");
  const inferredAxis = shape.indexOf(-1);
  const target =
    inferredAxis < 0 ? [...shape] : shape.with(inferredAxis, size / -countElements(shape));
  if (countElements(target) !== size || !target.every(Number.isInteger)) {
    throw new ShapeError(`Cannot reshape ${formatShape(x.shape)} to ${formatShape(shape)}.`);
  }
  if (sameShape(x.shape, checkShape(target))) return x;
  if (x.values && !isTracing()) return new Tensor(target, x.dtype, x.values);
  return traceAndRun(() => bind("reshape", [x], { shape: target }));
}

/** Inserts an axis of length 1, which becomes axis `axis` of the result. */
export function expandDims(x: Tensor, axis: number): Tensor {
  return reshape(x, x.shape.toSpliced(resolveAxis(axis, x.rank + 1), 0, 1));
}

/** Removes an axis of length 1. */
export function squeeze(x: Tensor, axis: number): Tensor {
  return reshape(x, x.shape.toSpliced(resolveAxis(axis, x.rank), 1));
}

/** Repeats `x` along new leading axes and along its axes of length 1. */
export function broadcastTo(x: Tensor, shape: Shape): Tensor {
  if (sameShape(checkTensor(x, "The operand of broadcastTo").shape, shape)) return x;
  const added = shape.length - x.rank;
  if (added < 0 || x.shape.some((extent, axis) => extent !== 1 && extent !== shape[added + axis])) {
    throw new ShapeError(`Cannot broadcast ${formatShape(x.shape)} to ${formatShape(shape)}.`);
  }
  return traceAndRun(() => bind("broadcast", [x], { shape: [...shape] }));
}

/** Swaps the last two axes, or with `order` makes axis `order[i]` the i-th. */
export function transpose(x: Tensor, order?: readonly number[]): Tensor {
  const { rank } = checkTensor(x, "The operand of transpose");
  if (!order) return moveAxis(x, -1, -2);
  const axes = order.map((axis) => resolveAxis(axis, rank));
  if (axes.length !== rank || new Set(axes).size !== rank) {
    throw new ShapeError(
      `${formatShape(order)} is not an order of the axes of ${formatShape(x.shape)}.`,
    );
  }
  return sameShape(axes, range(rank))
    ? x
    : traceAndRun(() => bind("transpose", [x], { order: axes }));
}

/** Moves one axis and keeps the order of the others. */
export function moveAxis(x: Tensor, from: number, to: number): Tensor {
  const source = resolveAxis(from, x.rank);
  const others = range(x.rank).toSpliced(source, 1);
  return transpose(x, others.toSpliced(resolveAxis(to, x.rank), 0, source));
}

/** Positions `start` up to but not including `end` along an axis. */
export function slice(x: Tensor, start: number, end: number, axis = 0): Tensor {
  const resolvedAxis = resolveAxis(axis, checkTensor(x, "The operand of slice").rank);
  const length = x.shape[resolvedAxis];
  if (
    !Number.isInteger(start) ||
    !Number.isInteger(end) ||
    start < 0 ||
    end < start ||
    end > length
  ) {
    throw new IndexError(`Cannot slice ${start} to ${end} from an axis of length ${length}.`);
  }
  if (end - start === length) return x;
  return traceAndRun(() => bind("slice", [x], { axis: resolvedAxis, start, size: end - start }));
}

/** Joins tensors along an axis that they have. */
export function concat(pieces: readonly Tensor[], axis = 0): Tensor {
  if (pieces.length === 0) throw new ShapeError("concat needs at least one tensor.");
  for (const piece of pieces) checkTensor(piece, "Each piece to join");
  const resolvedAxis = resolveAxis(axis, pieces[0].rank);
  const otherExtents = (x: Tensor) => x.shape.toSpliced(resolvedAxis, 1, 0);
  if (
    pieces.some(
      (x) => x.rank !== pieces[0].rank || !sameShape(otherExtents(x), otherExtents(pieces[0])),
    )
  ) {
    throw new ShapeError(
      `Cannot join ${pieces.map((x) => formatShape(x.shape)).join(" and ")} along axis ${axis}.`,
    );
  }
  if (pieces.length === 1) return pieces[0];
  return traceAndRun(() => bind("concat", [...pieces], { axis: resolvedAxis }));
}

/** Joins tensors of one shape along a new axis. */
export function stack(pieces: readonly Tensor[], axis = 0): Tensor {
  return traceAndRun(() => {
    const expanded = pieces.map((piece) => expandDims(piece, axis));
    return concat(expanded, axis);
  });
}

/** Splits a tensor into its slices along an axis. The slices do not have that axis. */
export function unstack(x: Tensor, axis = 0): Tensor[] {
  const length = x.shape[resolveAxis(axis, x.rank)];
  return traceAndRun(() => range(length).map((i) => squeeze(slice(x, i, i + 1, axis), axis)));
}
