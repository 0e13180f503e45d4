// A linear inverse problem, and the checks that it is one.
import { DataError, OptionError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Shape, Tensor, TensorValues } from "@fsvi/tensor-core";

/** How an image is measured. Its functions are traced, so write them in tensor operations, on float64. */
export interface ImageOperator {
  /** Height and width. */
  readonly imageShape: readonly [number, number];
  /** Of one set of measurements. */
  readonly measurementShape: Shape;
  /** A x. */
  apply(image: Tensor): Tensor;
  /** Aᵀ y: the exact transpose, and not an inverse. */
  adjoint(measurements: Tensor): Tensor;
  /** A rough inverse, from which the network starts. Defaults to the multiple of the adjoint that fits best. */
  invert?(measurements: Tensor): Tensor;
}

/** Noisy measurements of one grey image, whose pixels lie between 0 and 1. */
export interface InverseProblem {
  /** What measured it. */
  readonly operator: ImageOperator;
  /** In the operator's `measurementShape`. */
  readonly measurements: Tensor | TensorValues;
}

/** A checked problem, in which images and measurements are the columns of float64 matrices. */
export interface Posed {
  readonly shape: readonly [number, number];
  readonly pixels: number;
  /** As a vector. */
  readonly y: Tensor;
  readonly measure: LinearMap;
  readonly spread: LinearMap;
  /** An image. */
  readonly guess: Tensor;
}

export const MAX_PIXELS = 512 * 512;

const ADJOINT_TOLERANCE = 1e-6;

export const sizeOf = (shape: Shape): number => shape.reduce((a, b) => a * b, 1);

export function toShaped(values: Tensor | TensorValues, shape: Shape, what: string): Tensor {
  const x = T.tensor(values, { dtype: "float64" });
  if (`${x.shape}` !== `${shape}`)
    throw new DataError(
      `${what} has the shape [${x.shape.join(", ")}], but the operator needs [${shape.join(", ")}].`,
    );
  const bad = x.data().findIndex((value) => !Number.isFinite(value));
  if (bad >= 0) throw new DataError(`${what} has ${x.data()[bad]} at position ${bad}.`);
  return x;
}

function checked(
  operator: ImageOperator,
  name: "apply" | "adjoint" | "invert",
  shape: Shape,
): LinearMap {
  return (input) => {
    const result = operator[name]?.(input);
    if (result instanceof T.Tensor && `${result.shape}` === `${shape}`)
      return T.cast(result, "float64");
    throw new T.ShapeError(
      `The operator's ${name} must give a tensor of [${shape.join(", ")}], but gave ${result instanceof T.Tensor ? `one of [${result.shape.join(", ")}]` : typeof result}.`,
    );
  };
}

const inner = (a: Tensor, b: Tensor) => T.sum(T.mul(a, b)).item();

function requireAdjoint(
  apply: LinearMap,
  adjoint: LinearMap,
  { imageShape, measurementShape }: ImageOperator,
): void {
  const [x, v] = [imageShape, measurementShape].map((shape, seed) =>
    T.randomNormal(T.randomKey(seed), shape),
  );
  const image = apply(x);
  const back = adjoint(v);
  const left = inner(image, v);
  const right = inner(x, back);
  const scale = Math.sqrt(Math.max(inner(image, image), inner(back, back)));
  if (!(scale > 0 && scale < Infinity))
    throw new OptionError("The operator gives only zeros, or values that are not finite.");
  if (Math.abs(left - right) <= ADJOINT_TOLERANCE * scale) return;
  throw new OptionError(
    `The operator is not linear, or its adjoint is not its transpose: for random x and v, ⟨A x, v⟩ is ${left.toPrecision(7)} but ⟨x, Aᵀ v⟩ is ${right.toPrecision(7)}.`,
  );
}

export function pose(problem: InverseProblem): Posed {
  const { operator, measurements } = Object(problem) as InverseProblem;
  const isShape = (shape: unknown) =>
    Array.isArray(shape) && shape.every((extent) => Number.isInteger(extent) && extent > 0);
  if (!(
    isShape(operator?.imageShape) &&
    operator.imageShape.length === 2 &&
    isShape(operator.measurementShape)
  ))
    throw new OptionError(
      "An operator needs an imageShape of [height, width] and a measurementShape, in whole numbers from 1.",
    );
  const { imageShape: shape, measurementShape } = operator;
  const pixels = sizeOf(shape);
  if (pixels > MAX_PIXELS)
    throw new T.SizeLimitError(
      `The image has ${pixels} pixels, and the limit is ${MAX_PIXELS}. Use a coarser grid.`,
    );
  const y = toShaped(measurements, measurementShape, "measurements");
  const apply = checked(operator, "apply", measurementShape);
  const adjoint = checked(operator, "adjoint", shape);
  requireAdjoint(apply, adjoint, operator);

  const byColumn = (f: LinearMap, from: Shape) =>
    T.jit((columns: Tensor) =>
      T.transpose(
        T.vmap((column: Tensor) => T.reshape(f(T.reshape(column, from)), [-1]))(
          T.transpose(columns),
        ),
      ),
    );
  const back = adjoint(y);
  const guess = operator.invert
    ? checked(operator, "invert", shape)(y)
    : T.mul(back, inner(back, back) / (inner(apply(back), apply(back)) || 1));
  return {
    shape,
    pixels,
    y: T.reshape(y, [-1]),
    measure: byColumn(apply, shape),
    spread: byColumn(adjoint, measurementShape),
    guess,
  };
}

/** A x for one image, of any shape. */
export const measured = ({ measure }: Posed, image: Tensor): Tensor =>
  T.squeeze(measure(T.reshape(image, [-1, 1])), 1);

/** |A x − y|². */
export const misfitOf = (posed: Posed, image: Tensor): Tensor =>
  T.sum(T.square(T.sub(measured(posed, image), posed.y)));

const SUBSPACE_STEPS = 12;

/** tr((Aᵀ A)⁺) / pixels over the largest eigenvalues: the variance of a pixel that unit noise causes. All of them would swamp the rest. */
export function noiseGain({ measure, spread, pixels, y }: Posed, rank: number): number {
  if (rank === 0) return 0;
  let basis = T.randomNormal(T.randomKey(0), [pixels, Math.min(2 * rank, pixels, y.size)]);
  for (let step = 0; step < SUBSPACE_STEPS; step++) basis = T.qr(spread(measure(basis))).q;
  const values = T.eigh(T.gram(T.transpose(measure(basis))))
    .values.toArray<number[]>()
    .sort((a, b) => b - a);
  return (
    values
      .slice(0, rank)
      .reduce((total, value) => total + (value > 1e-8 * values[0] ? 1 / value : 0), 0) / pixels
  );
}
