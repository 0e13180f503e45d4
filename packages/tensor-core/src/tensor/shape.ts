import { ShapeError, SizeLimitError } from "../errors";
import type { DType } from "./dtype";

/** The length of each axis. A scalar has the shape `[]`. */
export type Shape = readonly number[];

/** All that tracing knows about a tensor. */
export interface Spec {
  readonly shape: Shape;
  readonly dtype: DType;
}

const MAX_ELEMENTS = 2 ** 31 - 1;
export const MAX_RANK = 16;

export const formatShape = (shape: Shape): string => `[${shape.join(", ")}]`;

export const formatSpec = ({ dtype, shape }: Spec): string => dtype + formatShape(shape);

export const range = (length: number): number[] => Array.from({ length }, (_, i) => i);

export function countElements(shape: Shape): number {
  let size = 1;
  for (const extent of shape) size *= extent;
  return size;
}

export function sameShape(a: Shape, b: Shape): boolean {
  return a.length === b.length && a.every((extent, axis) => extent === b[axis]);
}

export const sameSpec = (a: Spec, b: Spec): boolean =>
  a.dtype === b.dtype && sameShape(a.shape, b.shape);

export function checkShape(shape: Shape): Shape {
  if (!Array.isArray(shape) || !shape.every((n) => Number.isInteger(n) && n >= 0)) {
    throw new ShapeError(
      `A shape is a list of whole numbers from 0, not ${JSON.stringify(shape)}.`,
    );
  }
  if (countElements(shape) > MAX_ELEMENTS || shape.length > MAX_RANK) {
    throw new SizeLimitError(
      `The shape ${formatShape(shape)} is past the limit of ${MAX_ELEMENTS} elements and ` +
        `${MAX_RANK} axes. Work on it in chunks.`,
    );
  }
  return shape;
}

/** An axis as a position from 0; negative ones count from the end. */
export function resolveAxis(axis: number, rank: number): number {
  if (Number.isInteger(axis) && axis >= -rank && axis < rank) return axis < 0 ? axis + rank : axis;
  throw new ShapeError(`Axis ${axis} does not exist in a tensor with ${rank} axes.`);
}

/** The common shape under NumPy's broadcasting rule. */
export function broadcastShapes(operation: string, shapes: readonly Shape[]): Shape {
  const rank = Math.max(...shapes.map((shape) => shape.length));
  return range(rank).map((axis) => {
    const extents = shapes.map((shape) => shape[axis - rank + shape.length] ?? 1);
    const extent = extents.find((n) => n !== 1) ?? 1;
    if (extents.every((n) => n === 1 || n === extent)) return extent;
    throw new ShapeError(
      `${operation} cannot broadcast ${shapes.map(formatShape).join(" with ")}.`,
    );
  });
}

/** Row-major strides. */
export function rowMajorStrides(shape: Shape): number[] {
  return shape.map((_, axis) => countElements(shape.slice(axis + 1)));
}

/** The strides that read `shape` as the larger `target`, repeating along new and length-1 axes. */
export function broadcastStrides(shape: Shape, strides: Shape, target: Shape): number[] {
  const added = target.length - shape.length;
  return target.map((extent, axis) => (shape[axis - added] === extent ? strides[axis - added] : 0));
}

/** The strides that map each element of `shape` to its place in a reduction over `axes`. */
export function reductionStrides(shape: Shape, axes: readonly number[]): number[] {
  const kept = shape.map((extent, axis) => (axes.includes(axis) ? 1 : extent));
  return broadcastStrides(kept, rowMajorStrides(kept), shape);
}
