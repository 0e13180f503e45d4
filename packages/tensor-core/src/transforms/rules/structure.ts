// Primitives that move, pick or combine elements.
import { bindAll, type Node } from "../../graph/graph";
import { add, div, equal, less, mul, where } from "../../ops/elementwise";
import { iota, zeros, zerosLike } from "../../ops/filled";
import { gather, scatterAdd } from "../../ops/indexing";
import { sum } from "../../ops/reductions";
import { broadcastTo, concat, moveAxis, reshape, slice, transpose } from "../../ops/shaping";
import { range } from "../../tensor/shape";
import type { Tensor } from "../../tensor/tensor";
import { ensureBatchAxis } from "./batching";
import type { Batched, Delta, Rules } from "./rule";

/** The tangent of a primitive that is linear in its floating-point operands is itself. */
function linearJvp(node: Node, tangents: readonly Delta[]): Tensor[] {
  const operands = node.inputs.map(
    (x, i) => tangents[i] ?? (x.dtype === "int32" ? x : zerosLike(x)),
  );
  return bindAll(node.primitive, operands, node.params);
}

/** Broadcasts the result of a reduction back to the shape of its operand. */
function broadcastReduced(
  reduced: Tensor,
  { inputs: [x], params: { axes } }: Node<"reduce">,
): Tensor {
  const keptShape = x.shape.map((n, axis) => (axes.includes(axis) ? 1 : n));
  return broadcastTo(reshape(reduced, keptShape), x.shape);
}

/** Each element's share of a maximum: 0, or 1 over the number of ties. */
function computeMaxShares(node: Node<"reduce">): Tensor {
  const isMaximum = equal(node.inputs[0], broadcastReduced(node.outputs[0], node));
  return div(isMaximum, broadcastReduced(sum(isMaximum, node.params.axes), node));
}

/** Indices into `size` tables laid end to end. An index outside its own table stays invalid. */
function offsetIndices(indices: Batched, rows: number, size: number): Tensor {
  const local = ensureBatchAxis(indices, size);
  const table = iota([size, ...local.shape.slice(1).map(() => 1)]);
  const outside = add(local, (size - 1) * rows);
  const isNegative = less(local, 0);
  const joined = where(less(local, rows), add(local, mul(table, rows)), outside);
  return where(isNegative, local, joined);
}

const shiftAxes = (axes: readonly number[]) => axes.map((axis) => axis + 1);

type StructurePrimitive =
  | "iota"
  | "broadcast"
  | "reshape"
  | "transpose"
  | "slice"
  | "concat"
  | "reduce"
  | "gather"
  | "scatterAdd";

export const structureRules: Rules<StructurePrimitive> = {
  // With no operands, no transform ever reaches it.
  iota: { jvp: () => [], vjp: () => [], batch: () => [] },
  broadcast: {
    jvp: linearJvp,
    vjp({ inputs: [x], params: { shape } }, [g]) {
      const repeated = range(shape.length).filter(
        (axis) => x.shape[axis - shape.length + x.rank] !== shape[axis],
      );
      return [g && reshape(sum(g, repeated), x.shape)];
    },
    batch({ inputs: [x], params: { shape } }, [{ value }], size) {
      const added = shape.slice(x.rank).map(() => 1);
      return [broadcastTo(reshape(value, [size, ...added, ...x.shape]), [size, ...shape])];
    },
  },
  reshape: {
    jvp: linearJvp,
    vjp: ({ inputs: [x] }, [g]) => [g && reshape(g, x.shape)],
    batch: ({ params }, [{ value }], size) => [reshape(value, [size, ...params.shape])],
  },
  transpose: {
    jvp: linearJvp,
    vjp({ params: { order } }, [g]) {
      const inverse = order.map((_, axis) => order.indexOf(axis));
      return [g && transpose(g, inverse)];
    },
    batch: ({ params }, [{ value }]) => [transpose(value, [0, ...shiftAxes(params.order)])],
  },
  slice: {
    jvp: linearJvp,
    vjp({ inputs: [x], params: { axis, start, size } }, [g]) {
      const makePadding = (length: number) => zeros(x.shape.with(axis, length), x.dtype);
      return [
        g && concat([makePadding(start), g, makePadding(x.shape[axis] - start - size)], axis),
      ];
    },
    batch: ({ params: { axis, start, size } }, [{ value }]) => [
      slice(value, start, start + size, axis + 1),
    ],
  },
  concat: {
    jvp: linearJvp,
    vjp({ inputs, params: { axis } }, [g]) {
      if (!g) return [];
      let end = 0;
      return inputs.map((x) => {
        const start = end;
        end += x.shape[axis];
        return slice(g, start, end, axis);
      });
    },
    batch({ params }, pieces, size) {
      const batches = pieces.map((x) => ensureBatchAxis(x, size));
      return [concat(batches, params.axis + 1)];
    },
  },
  reduce: {
    jvp(node, [d]) {
      if (!d) return [];
      const terms = node.params.op === "sum" ? d : mul(d, computeMaxShares(node));
      return [sum(terms, node.params.axes)];
    },
    vjp(node, [g]) {
      if (!g) return [];
      const broadcast = broadcastReduced(g, node);
      return [node.params.op === "sum" ? broadcast : mul(broadcast, computeMaxShares(node))];
    },
    batch: ({ params: { op, axes } }, [{ value }]) =>
      bindAll("reduce", [value], { op, axes: shiftAxes(axes) }),
  },
  gather: {
    jvp: linearJvp,
    vjp: ({ inputs: [table, indices] }, [g]) => [g && scatterAdd(g, indices, table.shape[0])],
    batch({ inputs: [{ shape }] }, [table, indices], size) {
      if (!table.batched) return [gather(table.value, indices.value)];
      if (!indices.batched) return [gather(table.value, indices.value, 1)];
      const joined = reshape(table.value, shape.with(0, size * shape[0]));
      return [gather(joined, offsetIndices(indices, shape[0], size))];
    },
  },
  scatterAdd: {
    jvp: linearJvp,
    vjp: ({ inputs: [, indices] }, [g]) => [g && gather(g, indices)],
    batch({ params: { rows }, outputs: [y] }, [x, indices], size) {
      if (!indices.batched) {
        const batchInRows = moveAxis(x.value, 0, indices.value.rank);
        return [moveAxis(scatterAdd(batchInRows, indices.value, rows), 1, 0)];
      }
      const joined = scatterAdd(
        ensureBatchAxis(x, size),
        offsetIndices(indices, rows, size),
        size * rows,
      );
      return [reshape(joined, [size, ...y.shape])];
    },
  },
};
