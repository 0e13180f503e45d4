// A linear inverse problem y = A x + noise, checked and put in the form of matrices.
import { DataError, type Diagnostics, OptionError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Shape, Tensor, TensorValues } from "@fsvi/tensor-core";
import { addWarning } from "../common/diagnostics";
import { countEntries } from "../common/tensors";
import {
  checkAdjoint,
  checkOperatorShapes,
  formatShape,
  type ImageOperator,
  innerProduct,
  wrapOperatorFunction,
} from "./operator";

/** Noisy measurements of one grey image, whose pixels lie between 0 and 1. */
export interface InverseProblem {
  /** The operator that measured the image. */
  readonly operator: ImageOperator;
  /** In the operator's `measurementShape`. */
  readonly measurements: Tensor | TensorValues;
}

/** A checked problem, in which images and measurements are the columns of float64 matrices. */
export interface PreparedProblem {
  /** The image's height and width. */
  readonly shape: readonly [number, number];
  readonly pixels: number;
  /** The measurements, as a vector. */
  readonly y: Tensor;
  /** A X. */
  readonly project: LinearMap;
  /** Aᵀ Y. */
  readonly backProject: LinearMap;
  /** A rough reconstruction, as height × width. */
  readonly initialImage: Tensor;
}

const MAX_PIXELS = 512 * 512;

/** Converts a user's values to float64. Throws unless they are finite and of this shape. */
export function parseArray(values: Tensor | TensorValues, shape: Shape, what: string): Tensor {
  const array = T.tensor(values, { dtype: "float64" });
  if (formatShape(array.shape) !== formatShape(shape)) {
    throw new DataError(
      `${what} has the shape ${formatShape(array.shape)}, but the operator needs ${formatShape(shape)}.`,
    );
  }
  const entries = array.data();
  const position = entries.findIndex((value) => !Number.isFinite(value));
  if (position >= 0)
    throw new DataError(`${what} has ${entries[position]} at position ${position}.`);
  return array;
}

/** Turns a map of one array of `inputShape` into a map of a matrix's columns. */
function mapColumns(map: LinearMap, inputShape: Shape): LinearMap {
  const mapColumn = (column: Tensor) => T.reshape(map(T.reshape(column, inputShape)), [-1]);
  return T.jit((columns: Tensor) => T.transpose(T.vmap(mapColumn)(T.transpose(columns))));
}

/** The operator's own inverse, or else the multiple of Aᵀ y that fits the measurements best. */
function reconstructRoughly(operator: ImageOperator, y: Tensor): Tensor {
  if (operator.invert) return wrapOperatorFunction(operator, "invert")(y);
  const image = wrapOperatorFunction(operator, "adjoint")(y);
  const projection = wrapOperatorFunction(operator, "apply")(image);
  return T.mul(image, innerProduct(image, image) / (innerProduct(projection, projection) || 1));
}

/**
 * @param optionNames - The caller's options. A problem may carry other fields of the user's, but one of
 * these would be mistaken for a setting, so it is refused.
 */
export function prepareProblem(
  problem: InverseProblem,
  optionNames: readonly string[] = [],
): PreparedProblem {
  const fields = Object(problem) as InverseProblem;
  const misplaced = optionNames.find((name) => name in fields);
  if (misplaced) {
    throw new OptionError(
      `"${misplaced}" is an option, so it belongs in the second argument and not in the problem.`,
    );
  }
  const { operator, measurements } = fields;
  checkOperatorShapes(operator);
  const { imageShape, measurementShape } = operator;
  const pixels = countEntries(imageShape);
  if (pixels > MAX_PIXELS) {
    throw new T.SizeLimitError(
      `The image has ${pixels} pixels, and the limit is ${MAX_PIXELS}. Use a coarser grid.`,
    );
  }
  const y = parseArray(measurements, measurementShape, "measurements");
  checkAdjoint(operator);
  return {
    shape: imageShape,
    pixels,
    y: T.reshape(y, [-1]),
    project: mapColumns(wrapOperatorFunction(operator, "apply"), imageShape),
    backProject: mapColumns(wrapOperatorFunction(operator, "adjoint"), measurementShape),
    initialImage: reconstructRoughly(operator, y),
  };
}

/** A x as a vector, for one image in any shape. */
export function projectImage({ project }: PreparedProblem, image: Tensor): Tensor {
  return T.squeeze(project(T.reshape(image, [-1, 1])), 1);
}

/** |A x − y|². */
export function squaredError(problem: PreparedProblem, image: Tensor): Tensor {
  return T.sum(T.square(T.sub(projectImage(problem, image), problem.y)));
}

export const MIN_NOISE_VARIANCE = 1e-8;

/** It has a floor, so that it can serve as a noise variance. */
export function meanSquaredError(problem: PreparedProblem, image: Tensor): number {
  return Math.max(squaredError(problem, image).item() / problem.y.size, MIN_NOISE_VARIANCE);
}

/** A fit that explains less than this share of the measurements' sum of squares has failed. */
const MIN_EXPLAINED = 0.9;

export function warnIfPoorFit(
  problem: PreparedProblem,
  image: Tensor,
  diagnostics: Diagnostics,
): Diagnostics {
  const unexplained = meanSquaredError(problem, image);
  const total = meanSquaredError(problem, T.zerosLike(image));
  if (unexplained <= (1 - MIN_EXPLAINED) * total) return diagnostics;
  const percent = Math.round((100 * unexplained) / total);
  return addWarning(
    diagnostics,
    `The image leaves ${percent}% of the measurements unexplained. Scale them so that pixels lie between 0 and 1, or take more steps.`,
  );
}

const SUBSPACE_ITERATIONS = 12;

/**
 * The variance of a pixel that unit noise causes: tr((Aᵀ A)⁺) / pixels, over the `rank` largest eigenvalues
 * alone. The inverses of the small ones would swamp the rest.
 */
export function noiseGain(
  { project, backProject, pixels, y }: PreparedProblem,
  rank: number,
): number {
  if (rank === 0) return 0;
  let basis = T.randomNormal(T.randomKey(0), [pixels, Math.min(2 * rank, pixels, y.size)]);
  for (let i = 0; i < SUBSPACE_ITERATIONS; i++) basis = T.qr(backProject(project(basis))).q;
  const eigenvalues = T.eigh(T.gram(T.transpose(project(basis)))).values.toArray<number[]>();
  const leading = eigenvalues.sort((a, b) => b - a).slice(0, rank);
  const nonzero = leading.filter((value) => value > 1e-8 * leading[0]);
  return nonzero.reduce((trace, value) => trace + 1 / value, 0) / pixels;
}
