// Primitives that move, pick or combine elements.
import { bindAll, type Node } from "../../graph/graph";
import { add, div, equal, less, mul, where } from "../../ops/elementwise";
import { iota, zeros, zerosLike } from "../../ops/filled";
import { gather, scatterAdd } from "../../ops/indexing";
import { sum } from "../../ops/reductions";
import { broadcastTo, concat, moveAxis, reshape, slice, transpose } from "../../ops/shaping";
import { range } from "../../tensor/shape";
import type { Tensor } from "../../tensor/tensor";
import { withBatch } from "./batching";
import type { Batched, Delta, Rules } from "./rule";

/** The tangent of a primitive that is linear in its floating-point operands is itself. */
function linear(node: Node, tangents: readonly Delta[]): Tensor[] {
  const operands = node.inputs.map(
    (x, i) => tangents[i] ?? (x.dtype === "int32" ? x : zerosLike(x)),
  );
  return bindAll(node.primitive, operands, node.params);
}

/** Broadcasts the result of a reduction back to the shape of its operand. */
function spread(reduced: Tensor, { inputs: [x], params: { axes } }: Node<"reduce">): Tensor {
  const keptShape = x.shape.map((n, axis) => (axes.includes(axis) ? 1 : n));
  return broadcastTo(reshape(reduced, keptShape), x.shape);
}

/** Each element's share of a maximum: 0, or 1 over the number of ties. */
function shares(node: Node<"reduce">): Tensor {
  const isTop = equal(node.inputs[0], spread(node.outputs[0], node));
  return div(isTop, spread(sum(isTop, node.params.axes), node));
}

/** Indices into `size` tables laid end to end. An index outside its own table stays invalid. */
function intoJoinedTables(indices: Batched, rows: number, size: number): Tensor {
  const own = withBatch(indices, size);
  const table = iota([size, ...own.shape.slice(1).map(() => 1)]);
  const outside = add(own, (size - 1) * rows);
  const isNegative = less(own, 0);
  const joined = where(less(own, rows), add(own, mul(table, rows)), outside);
  return where(isNegative, own, joined);
}

const shifted = (axes: readonly number[]) => axes.map((axis) => axis + 1);

type Names =
  | "iota"
  | "broadcast"
  | "reshape"
  | "transpose"
  | "slice"
  | "concat"
  | "reduce"
  | "gather"
  | "scatterAdd";

export const structureRules: Rules<Names> = {
  // With no operands, no transform ever reaches it.
  iota: { jvp: () => [], vjp: () => [], batch: () => [] },
  broadcast: {
    jvp: linear,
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
    jvp: linear,
    vjp: ({ inputs: [x] }, [g]) => [g && reshape(g, x.shape)],
    batch: ({ params }, [{ value }], size) => [reshape(value, [size, ...params.shape])],
  },
  transpose: {
    jvp: linear,
    vjp({ params: { order } }, [g]) {
      const inverse = order.map((_, axis) => order.indexOf(axis));
      return [g && transpose(g, inverse)];
    },
    batch: ({ params }, [{ value }]) => [transpose(value, [0, ...shifted(params.order)])],
  },
  slice: {
    jvp: linear,
    vjp({ inputs: [x], params: { axis, start, size } }, [g]) {
      const padding = (length: number) => zeros(x.shape.with(axis, length), x.dtype);
      return [g && concat([padding(start), g, padding(x.shape[axis] - start - size)], axis)];
    },
    batch: ({ params: { axis, start, size } }, [{ value }]) => [
      slice(value, start, start + size, axis + 1),
    ],
  },
  concat: {
    jvp: linear,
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
      const batches = pieces.map((x) => withBatch(x, size));
      return [concat(batches, params.axis + 1)];
    },
  },
  reduce: {
    jvp(node, [d]) {
      if (!d) return [];
      const terms = node.params.op === "sum" ? d : mul(d, shares(node));
      return [sum(terms, node.params.axes)];
    },
    vjp(node, [g]) {
      if (!g) return [];
      const broadcast = spread(g, node);
      return [node.params.op === "sum" ? broadcast : mul(broadcast, shares(node))];
    },
    batch: ({ params: { op, axes } }, [{ value }]) =>
      bindAll("reduce", [value], { op, axes: shifted(axes) }),
  },
  gather: {
    jvp: linear,
    vjp: ({ inputs: [table, indices] }, [g]) => [g && scatterAdd(g, indices, table.shape[0])],
    batch({ inputs: [{ shape }] }, [table, indices], size) {
      if (!table.batched) return [gather(table.value, indices.value)];
      if (!indices.batched) return [gather(table.value, indices.value, 1)];
      const joined = reshape(table.value, shape.with(0, size * shape[0]));
      return [gather(joined, intoJoinedTables(indices, shape[0], size))];
    },
  },
  scatterAdd: {
    jvp: linear,
    vjp: ({ inputs: [, indices] }, [g]) => [g && gather(g, indices)],
    batch({ params: { rows }, outputs: [y] }, [x, indices], size) {
      if (!indices.batched) {
        const batchInRows = moveAxis(x.value, 0, indices.value.rank);
        return [moveAxis(scatterAdd(batchInRows, indices.value, rows), 1, 0)];
      }
      const joined = scatterAdd(
        withBatch(x, size),
        intoJoinedTables(indices, rows, size),
        size * rows,
      );
      return [reshape(joined, [size, ...y.shape])];
    },
  },
};
