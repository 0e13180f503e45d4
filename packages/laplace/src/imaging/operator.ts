// A linear measurement operator, and the checks that it is one.
import { OptionError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Shape, Tensor } from "@fsvi/tensor-core";

/** How an image is measured. Its functions are traced, so write them in tensor operations, on float64. */
export interface ImageOperator {
  /** Height and width. */
  readonly imageShape: readonly [number, number];
  /** The shape of one set of measurements. */
  readonly measurementShape: Shape;
  /** A x. */
  apply(image: Tensor): Tensor;
  /** Aᵀ y: the exact transpose, and not an inverse. */
  adjoint(measurements: Tensor): Tensor;
  /** A rough inverse, from which the network starts. Defaults to the multiple of the adjoint that fits best. */
  invert?(measurements: Tensor): Tensor;
}

export const formatShape = (shape: Shape): string => `[${shape.join(", ")}]`;

/** Goes by the value's fields and not its class, so that it also knows a tensor from another copy of the library. */
function getShape(value: unknown): Shape | undefined {
  const { shape } = Object(value) as Partial<Tensor>;
  return Array.isArray(shape) ? shape : undefined;
}

export function hasShape(value: unknown, shape: Shape): value is Tensor {
  const actual = getShape(value);
  return actual !== undefined && formatShape(actual) === formatShape(shape);
}

/** What an error message calls a value that should have been a tensor of another shape. */
export function describeMismatch(value: unknown): string {
  const shape = getShape(value);
  return shape ? `one of ${formatShape(shape)}` : typeof value;
}

function isValidShape(shape: unknown): boolean {
  return Array.isArray(shape) && shape.every((extent) => Number.isInteger(extent) && extent > 0);
}

export function checkOperatorShapes(operator: ImageOperator): void {
  const hasImageShape = isValidShape(operator?.imageShape) && operator.imageShape.length === 2;
  if (hasImageShape && isValidShape(operator.measurementShape)) return;
  throw new OptionError(
    "An operator needs an imageShape of [height, width] and a measurementShape, in whole numbers from 1.",
  );
}

/** One of the operator's functions, wrapped so that its result is checked and cast to float64. */
export function wrapOperatorFunction(
  operator: ImageOperator,
  name: "apply" | "adjoint" | "invert",
): LinearMap {
  const shape = name === "apply" ? operator.measurementShape : operator.imageShape;
  return (input) => {
    const result = operator[name]?.(input);
    if (hasShape(result, shape)) return T.cast(result, "float64");
    throw new T.ShapeError(
      `The operator's ${name} must give a tensor of ${formatShape(shape)}, but gave ${describeMismatch(result)}.`,
    );
  };
}

export const innerProduct = (a: Tensor, b: Tensor): number => T.sum(T.mul(a, b)).item();

const ADJOINT_TOLERANCE = 1e-6;

/** The dot-product test: ⟨A x, v⟩ must equal ⟨x, Aᵀ v⟩ for random x and v. */
export function checkAdjoint(operator: ImageOperator): void {
  const x = T.randomNormal(T.randomKey(0), operator.imageShape);
  const v = T.randomNormal(T.randomKey(1), operator.measurementShape);
  const forward = wrapOperatorFunction(operator, "apply")(x);
  const backward = wrapOperatorFunction(operator, "adjoint")(v);
  const scale = Math.sqrt(
    Math.max(innerProduct(forward, forward), innerProduct(backward, backward)),
  );
  if (scale === 0 || !Number.isFinite(scale)) {
    throw new OptionError("The operator gives only zeros, or values that are not finite.");
  }
  const left = innerProduct(forward, v);
  const right = innerProduct(x, backward);
  if (Math.abs(left - right) <= ADJOINT_TOLERANCE * scale) return;
  throw new OptionError(
    `The operator is not linear, or its adjoint is not its transpose: for random x and v, ⟨A x, v⟩ is ${left.toPrecision(7)} but ⟨x, Aᵀ v⟩ is ${right.toPrecision(7)}.`,
  );
}
