// The intermediate representation of the native device: steps that read and write views of buffers.
import type { ElementwiseOp } from "../../graph/elementwise";
import type { DType } from "../../tensor/dtype";
import { countElements, rowMajorStrides, type Shape, type Spec } from "../../tensor/shape";

export interface Buffer {
  readonly dtype: DType;
  readonly size: number;
  /** The value of a constant scalar, which travels inside the program. */
  readonly literal?: number;
}

export interface View {
  readonly buffer: Buffer;
  readonly offset: number;
  readonly shape: Shape;
  readonly strides: Shape;
}

/** One element-wise operation. All its views have the shape of `write`. */
export interface MapStep {
  readonly op: ElementwiseOp | "copy" | "index";
  readonly reads: readonly View[];
  readonly write: View;
  /** How a value is combined with what is already at its address. */
  readonly mode: "store" | "sum" | "max";
}

/** A number; a strided view; or, as `{ span }`, a contiguous one. */
export type Field = number | View | { readonly span: View };

/** An instruction of the addon, its fields in the order in which native/kernels/ reads them. */
export interface Instruction {
  readonly name: string;
  readonly fields: readonly Field[];
  /** The buffers that it fills. It reads the others that its fields name. */
  readonly writes: readonly Buffer[];
  /** Its names in a profile. A loop has the labels of its body. */
  labels(): string[];
}

export type Step = MapStep | Instruction;

export const isMapStep = (step: Step): step is MapStep => "op" in step;

export function listBuffers(step: Step): Buffer[] {
  if (isMapStep(step)) return [...step.reads, step.write].map((view) => view.buffer);
  return step.fields.flatMap((field) => {
    if (typeof field === "number") return [];
    return "span" in field ? field.span.buffer : field.buffer;
  });
}

export function listWrittenBuffers(step: Step): readonly Buffer[] {
  return isMapStep(step) ? [step.write.buffer] : step.writes;
}

export function newView({ shape, dtype }: Spec, literal?: number): View {
  return {
    buffer: { dtype, size: countElements(shape), literal },
    offset: 0,
    shape,
    strides: rowMajorStrides(shape),
  };
}

export function isContiguous({ shape, strides }: View): boolean {
  let expected = 1;
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    if (shape[axis] !== 1 && strides[axis] !== expected) return false;
    expected *= shape[axis];
  }
  return true;
}

/** Whether a view is all of its buffer, in order. */
export const isWhole = (view: View): boolean =>
  countElements(view.shape) === view.buffer.size && isContiguous(view);

/** The same elements without axes of length 1. */
export function squeezeView(view: View): View {
  const isLongAxis = (_: number, axis: number) => view.shape[axis] !== 1;
  return {
    ...view,
    shape: view.shape.filter(isLongAxis),
    strides: view.strides.filter(isLongAxis),
  };
}
