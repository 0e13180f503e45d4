import { getScalarFunction } from "../../graph/elementwise";
import type { Node } from "../../graph/graph";
import type { DeviceParams } from "../../graph/primitives";
import type { TensorData } from "../../tensor/dtype";
import {
  broadcastStrides,
  countElements,
  reductionStrides,
  rowMajorStrides,
  type Shape,
} from "../../tensor/shape";
import { failures } from "../failures";

/** Fills the outputs, which start as zeros. */
export type Kernel = (inputs: readonly TensorData[], outputs: readonly TensorData[]) => void;

export type Kernels<Names extends keyof DeviceParams> = { [P in Names]: (node: Node<P>) => Kernel };

/** Calls `f` for each innermost row of `shape` with its flat position and its strided one. */
function forEachRow(
  shape: Shape,
  strides: Shape,
  f: (flat: number, strided: number, length: number, stride: number) => void,
): void {
  const last = shape.length - 1;
  if (last < 0) return f(0, 0, 1, 0);
  let flat = 0;
  const visit = (axis: number, offset: number): void => {
    if (axis < last) {
      for (let i = 0; i < shape[axis]; i++) visit(axis + 1, offset + i * strides[axis]);
      return;
    }
    f(flat, offset, shape[last], strides[last]);
    flat += shape[last];
  };
  visit(0, 0);
}

function stridedCopy(shape: Shape, strides: Shape, offset = 0): Kernel {
  if (strides.every((stride) => stride === 0)) return ([x], [y]) => y.fill(x[offset]);
  return ([x], [y]) =>
    forEachRow(shape, strides, (to, from, length, stride) => {
      for (let i = 0; i < length; i++) y[to + i] = x[offset + from + i * stride];
    });
}

function checkRowIndex(index: number, rows: number): number {
  if (index < 0 || index >= rows) throw failures.INDEX(index, rows);
  return index;
}

// Most element-wise work is these three, and a loop of its own saves a call per element.
const arithmetic: Partial<Record<string, Kernel>> = {
  add([a, b], [y]) {
    for (let i = 0; i < y.length; i++) y[i] = a[i] + b[i];
  },
  sub([a, b], [y]) {
    for (let i = 0; i < y.length; i++) y[i] = a[i] - b[i];
  },
  mul([a, b], [y]) {
    for (let i = 0; i < y.length; i++) y[i] = a[i] * b[i];
  },
};

type ArrayPrimitive =
  | "map"
  | "iota"
  | "broadcast"
  | "reshape"
  | "transpose"
  | "slice"
  | "concat"
  | "reduce"
  | "gather"
  | "scatterAdd";

export const arrayKernels: Kernels<ArrayPrimitive> = {
  map({ params: { op }, inputs: [{ dtype }] }) {
    const f = getScalarFunction(op, dtype) as (a: number, b: number, c: number) => number;
    const general: Kernel = ([a, b = a, c = a], [y]) => {
      for (let i = 0; i < y.length; i++) y[i] = f(a[i], b[i], c[i]);
    };
    return dtype === "int32" ? general : (arithmetic[op] ?? general);
  },
  iota:
    () =>
    (_, [y]) => {
      for (let i = 0; i < y.length; i++) y[i] = i;
    },
  // The result shares its operand's array.
  reshape: () => () => {},
  broadcast: ({ inputs: [x], params: { shape } }) =>
    stridedCopy(shape, broadcastStrides(x.shape, rowMajorStrides(x.shape), shape)),
  transpose({ inputs: [x], outputs: [y], params: { order } }) {
    const strides = order.map((axis) => rowMajorStrides(x.shape)[axis]);
    return stridedCopy(y.shape, strides);
  },
  slice: ({ inputs: [x], outputs: [y], params: { axis, start } }) =>
    stridedCopy(y.shape, rowMajorStrides(x.shape), start * rowMajorStrides(x.shape)[axis]),
  concat({ outputs: [{ shape }], params: { axis } }) {
    const blocks = countElements(shape.slice(0, axis));
    return (pieces, [y]) => {
      let to = 0;
      for (let block = 0; block < blocks; block++) {
        for (const piece of pieces) {
          const length = piece.length / blocks;
          for (let i = 0; i < length; i++) y[to++] = piece[block * length + i];
        }
      }
    };
  },
  reduce({ inputs: [{ shape }], params: { op, axes } }) {
    const strides = reductionStrides(shape, axes);
    return ([x], [y]) => {
      const totals = new Float64Array(y.length).fill(op === "sum" ? 0 : -Infinity);
      forEachRow(shape, strides, (from, to, length, stride) => {
        for (let i = 0; i < length; i++) {
          totals[to] = op === "sum" ? totals[to] + x[from + i] : Math.max(totals[to], x[from + i]);
          to += stride;
        }
      });
      y.set(totals);
    };
  },
  gather({ inputs: [{ shape }] }) {
    const width = countElements(shape.slice(1));
    return ([table, indices], [y]) => {
      for (let i = 0; i < indices.length; i++) {
        const from = checkRowIndex(indices[i], shape[0]) * width;
        for (let j = 0; j < width; j++) y[i * width + j] = table[from + j];
      }
    };
  },
  scatterAdd:
    ({ params: { rows } }) =>
    ([x, indices], [table]) => {
      const width = table.length / rows;
      for (let i = 0; i < indices.length; i++) {
        const to = checkRowIndex(indices[i], rows) * width;
        for (let j = 0; j < width; j++) table[to + j] += x[i * width + j];
      }
    },
};
