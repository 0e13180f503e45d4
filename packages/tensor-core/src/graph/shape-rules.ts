// The shape and dtype of each primitive's results. Operations in ops/ check what users can get
// wrong about axes and broadcasting; dtypes and matrix sizes are checked here.
import { DTypeError, ShapeError } from "../errors";
import { formatShape, formatSpec, type Shape, type Spec } from "../tensor/shape";
import { elementwise, getScalarFunction } from "./elementwise";
import type { Params, Primitive } from "./primitives";
import { convolutionShapes, convolutionSizes, countWindows } from "./windows";

type Rule<P extends Primitive> = (inputs: readonly Spec[], params: Params[P]) => Spec[];

const withShape = ({ dtype }: Spec, shape: Shape): Spec[] => [{ dtype, shape }];
const sameAsFirst = ([x]: readonly Spec[]): Spec[] => [x];

function requireOneDType(operation: string, inputs: readonly Spec[]): void {
  if (inputs.every((x) => x.dtype === inputs[0].dtype)) return;
  throw new DTypeError(
    `${operation} got ${inputs.map(formatSpec).join(" and ")}. Convert one of them with cast().`,
  );
}

function requireMatrices(operation: string, inputs: readonly Spec[], sizesMatch: boolean): void {
  requireOneDType(operation, inputs);
  if (inputs[0].dtype === "int32") throw new DTypeError(`${operation} is not defined for int32.`);
  if (sizesMatch && inputs.every((x) => x.shape.length >= 2)) return;
  throw new ShapeError(
    `${operation} cannot take ${inputs.map((x) => formatShape(x.shape)).join(" and ")}.`,
  );
}

const rows = (x: Spec) => x.shape[x.shape.length - 2];
const columns = (x: Spec) => x.shape[x.shape.length - 1];

export const shapeRules: { [P in Primitive]: Rule<P> } = {
  identity: sameAsFirst,
  stopGradient: sameAsFirst,
  customAdjoint: sameAsFirst,
  map(inputs, { op }) {
    const [{ shape, dtype }] = inputs;
    requireOneDType(op, inputs);
    if (!getScalarFunction(op, dtype)) throw new DTypeError(`${op} is not defined for ${dtype}.`);
    return [{ shape, dtype: elementwise[op].result ?? dtype }];
  },
  iota: (_, { shape }) => [{ shape, dtype: "int32" }],
  broadcast: ([x], { shape }) => withShape(x, shape),
  reshape: ([x], { shape }) => withShape(x, shape),
  transpose([x], { order }) {
    const shape = order.map((axis) => x.shape[axis]);
    return withShape(x, shape);
  },
  slice: ([x], { axis, size }) => withShape(x, x.shape.with(axis, size)),
  concat(inputs, { axis }) {
    requireOneDType("concat", inputs);
    const length = inputs.reduce((total, x) => total + x.shape[axis], 0);
    return withShape(inputs[0], inputs[0].shape.with(axis, length));
  },
  reduce([x], { axes }) {
    const shape = x.shape.filter((_, axis) => !axes.includes(axis));
    return withShape(x, shape);
  },
  gather: ([table, indices]) => withShape(table, [...indices.shape, ...table.shape.slice(1)]),
  scatterAdd: ([x, indices], params) =>
    withShape(x, [params.rows, ...x.shape.slice(indices.shape.length)]),
  matmul([a, b]) {
    requireMatrices("matmul", [a, b], columns(a) === rows(b));
    return withShape(a, a.shape.with(-1, columns(b)));
  },
  squaredDistance([a, b]) {
    requireMatrices("squaredDistance", [a, b], columns(a) === columns(b));
    return withShape(a, a.shape.with(-1, rows(b)));
  },
  cholesky([a]) {
    requireMatrices("cholesky", [a], rows(a) === columns(a));
    return [a, ...withShape(a, a.shape.slice(0, -2))];
  },
  triangularSolve([l, b]) {
    requireMatrices("solveTriangular", [l, b], rows(l) === columns(l) && rows(l) === rows(b));
    return [b];
  },
  choleskyInverse([l]) {
    requireMatrices("choleskyInverse", [l], rows(l) === columns(l));
    return [l];
  },
  eigh([a]) {
    requireMatrices("eigh", [a], rows(a) === columns(a));
    return [...withShape(a, a.shape.slice(0, -1)), a];
  },
  qr([a]) {
    requireMatrices("qr", [a], rows(a) >= columns(a));
    return [a, ...withShape(a, a.shape.with(-2, columns(a)))];
  },
  convolution(inputs, params) {
    requireOneDType("conv2d", inputs);
    const sizes = convolutionSizes(params.result, inputs);
    return withShape(inputs[0], convolutionShapes(params, sizes)[params.result]);
  },
  maxPool: ([guide], params) =>
    params.transpose
      ? [guide]
      : withShape(guide, guide.shape.toSpliced(1, 2, ...countWindows(params))),
  scan: (_, { body, carries, length }) =>
    body.outputs.flatMap((y, i) => (i < carries ? y : withShape(y, [length, ...y.shape]))),
};
