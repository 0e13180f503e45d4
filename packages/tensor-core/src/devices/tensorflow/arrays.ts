import { countElements, range } from "../../tensor/shape";
import { failures } from "../failures";
import { groupAxes, type Kernels, mergeBroadcast, mergedShape, tileTo } from "./kernels";
import type { TfTensor } from "./library";
import type { Value } from "./value";

/** Backends differ in what they do with a bad index, so none ever sees one. */
function checkIndices(indices: Value, rows: number): TfTensor {
  const values = indices.onHost();
  const bad = values.find((index) => index < 0 || index >= rows);
  if (bad !== undefined) throw failures.INDEX(bad, rows);
  return indices.onDevice([values.length]);
}

/** The most differences that a distance holds at once. */
const MAX_DIFFERENCES = 2 ** 24;

type ArrayPrimitive =
  | "broadcast"
  | "reshape"
  | "transpose"
  | "slice"
  | "concat"
  | "reduce"
  | "gather"
  | "scatterAdd"
  | "matmul"
  | "squaredDistance";

export const arrayKernels: Kernels<ArrayPrimitive> = {
  broadcast({ inputs: [{ shape }], params }) {
    const [target, source] = mergeBroadcast(params.shape, [shape]);
    return ([x], tf) => tileTo(tf, x.onDevice(source), target);
  },
  reshape:
    ({ params }) =>
    ([x]) =>
      x.onDevice([countElements(params.shape)]),
  transpose({ inputs: [{ shape }], params }) {
    const order = params.order.filter((axis) => shape[axis] !== 1);
    const runs = groupAxes(shape, (a, b) => order.indexOf(b) === order.indexOf(a) + 1);
    const perm = range(runs.length).sort(
      (a, b) => order.indexOf(runs[a][0]) - order.indexOf(runs[b][0]),
    );
    const merged = mergedShape(shape, runs);
    return ([x], tf) =>
      runs.length > 1 ? tf.transpose(x.onDevice(merged), perm) : x.onDevice(merged);
  },
  slice({ inputs: [{ shape }], params: { axis, start, size } }) {
    const before = countElements(shape.slice(0, axis));
    const after = countElements(shape.slice(axis + 1));
    return ([x], tf) =>
      tf.slice(x.onDevice([before, shape[axis] * after]), 1, start * after, size * after);
  },
  concat({ inputs, params: { axis } }) {
    const before = countElements(inputs[0].shape.slice(0, axis));
    return (pieces, tf) =>
      tf.concat(
        pieces.map((x, i) => x.onDevice([before, inputs[i].size / before])),
        1,
      );
  },
  reduce({ inputs: [{ shape }], params: { op, axes } }) {
    const runs = groupAxes(shape, (a, b) => axes.includes(a) === axes.includes(b));
    const reducedAxes = range(runs.length).filter((i) => axes.includes(runs[i][0]));
    return ([operand], tf) => {
      const x = operand.onDevice(mergedShape(shape, runs));
      if (reducedAxes.length === 0) return x;
      return op === "sum"
        ? tf.sum(x, reducedAxes)
        : tf.call("Max", { x }, { reductionIndices: reducedAxes, keepDims: false });
    };
  },
  gather({ inputs: [table] }) {
    const [rows] = table.shape;
    return ([x, indices], tf) =>
      tf.gather(x.onDevice([rows, table.size / rows]), checkIndices(indices, rows), 0);
  },
  scatterAdd({ inputs: [x, { size: count }], params: { rows } }) {
    const width = x.size / count;
    return ([updates, places], tf) => {
      const indices = tf.reshape(checkIndices(places, rows), [count, 1]);
      return tf.call(
        "ScatterNd",
        { indices, updates: updates.onDevice([count, width]) },
        { shape: [rows, width] },
      );
    };
  },
  matmul({ inputs }) {
    const shapes = inputs.map(({ shape }) => [
      countElements(shape.slice(0, -2)),
      ...shape.slice(-2),
    ]);
    return ([a, b], tf) =>
      tf.call(
        "BatchMatMul",
        { a: a.onDevice(shapes[0]), b: b.onDevice(shapes[1]) },
        { transposeA: false, transposeB: false },
      );
  },
  squaredDistance({ inputs: [{ shape }], outputs: [y] }) {
    const count = countElements(shape.slice(0, -2));
    const [n, m] = y.shape.slice(-2);
    const d = shape[shape.length - 1];
    const width = Math.ceil(MAX_DIFFERENCES / y.size);
    return ([left, right], tf) => {
      const rows = [left.onDevice([count, n, 1, d]), right.onDevice([count, 1, m, d])];
      let total = tf.zeros([count, n, m]);
      for (let start = 0; start < d; start += width) {
        const before = total;
        total = tf.runScoped(() => {
          const [a, b] = rows.map((x) => tf.slice(x, 3, start, Math.min(width, d - start)));
          return tf.call("Add", {
            a: before,
            b: tf.sum(tf.call("SquaredDifference", { a, b }), [3]),
          });
        });
        before.dispose();
      }
      const result = tf.call("Identity", { x: total });
      total.dispose();
      return result;
    };
  },
};
