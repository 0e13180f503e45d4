// The primitives. Shape rules, derivatives, batching and each device have a table keyed by these
// names, so a primitive that lacks an entry anywhere does not compile.
import type { Shape } from "../tensor/shape";
import type { Tensor } from "../tensor/tensor";
import type { ElementwiseOp } from "./elementwise";
import type { Role, Windows } from "./windows";

type None = Record<string, never>;

/** A traced function. Its nodes are those that can be reached from its outputs. */
export interface Graph {
  readonly inputs: readonly Tensor[];
  readonly outputs: readonly Tensor[];
}

/** A loop body maps (carries, slices, constants) to (carries, slices of the results). */
export interface ScanParams {
  body: Graph;
  length: number;
  reverse: boolean;
  /** How many of the operands are carries. */
  carries: number;
  /** How many of the following operands are sliced along their first axis. */
  slices: number;
}

/** The cotangents of a function's inputs, given its inputs, output and the output's cotangent. */
export type Adjoint = (inputs: readonly Tensor[], output: Tensor, cotangent: Tensor) => Tensor[];

/** Primitives that compute or move values, with their parameters. */
export interface DeviceParams {
  /** Operands have one shape and dtype: broadcasting is explicit. */
  map: { op: ElementwiseOp };
  /** Each element's row-major position, as int32. */
  iota: { shape: Shape };
  broadcast: { shape: Shape };
  reshape: { shape: Shape };
  transpose: { order: readonly number[] };
  slice: { axis: number; start: number; size: number };
  concat: { axis: number };
  reduce: { op: "sum" | "max"; axes: readonly number[] };
  /** (table, indices): the table's rows. */
  gather: None;
  /** (rows, indices): a table of zeros with the rows added at the indices. */
  scatterAdd: { rows: number };
  /** Matrix primitives work on the last two axes; their operands' other axes are equal. */
  matmul: None;
  squaredDistance: None;
  /** Gives the factor, and the first of these relative jitters with which it exists. */
  cholesky: { jitters: readonly number[] };
  /** (L, B): solves L X = B or its transpose, reading only L's lower triangle. */
  triangularSolve: { transpose: boolean };
  /** (L): the inverse of L Lᵀ, reading only L's lower triangle. */
  choleskyInverse: None;
  /** Gives the eigenvalues and the eigenvectors. */
  eigh: None;
  /** Gives Q and R of a matrix that is not wide. */
  qr: None;
  /** One of a convolution's three tensors from the other two, as windows.ts lays them out. */
  convolution: Windows & { result: Role };
  /** (guide, values): from each window, the value where the guide is largest; or the transpose of that. */
  maxPool: Windows & { transpose: boolean };
  scan: ScanParams;
}

/** Primitives that return their first operand. They steer derivatives and never reach a device. */
export interface MarkerParams {
  identity: None;
  stopGradient: None;
  /** (output, ...inputs): the output, differentiated by `adjoint` with respect to the inputs. */
  customAdjoint: { adjoint: Adjoint };
}

export interface Params extends DeviceParams, MarkerParams {}

export type Primitive = keyof Params;

export const MARKERS: readonly Primitive[] = ["identity", "stopGradient", "customAdjoint"];

/** Splits the operands of a loop, or of its body, into carries, slices and constants. */
export function splitScanOperands<T>(
  items: readonly T[],
  { carries, slices }: ScanParams,
): [T[], T[], T[]] {
  return [
    items.slice(0, carries),
    items.slice(carries, carries + slices),
    items.slice(carries + slices),
  ];
}
