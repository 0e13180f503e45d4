// Turns nodes into steps. Broadcasts, transposes, slices and most reshapes only change strides, so
// they fold into whatever reads them.
import { formatLabel, type Graph, interpret, type Node } from "../../graph/graph";
import { type DeviceParams, splitScanOperands } from "../../graph/primitives";
import { convolutionSizes, ROLES, type Windows } from "../../graph/windows";
import {
  broadcastStrides,
  countElements,
  reductionStrides,
  rowMajorStrides,
  sameShape,
  type Shape,
} from "../../tensor/shape";
import { requireValues, type Tensor } from "../../tensor/tensor";
import {
  type Buffer,
  type Field,
  isContiguous,
  isWhole,
  listWrittenBuffers,
  type MapStep,
  newView,
  squeezeView,
  type Step,
  type View,
} from "./steps";

export interface Lowered {
  readonly steps: readonly Step[];
  /** The inputs, then the outputs, then the constants. */
  readonly args: readonly Buffer[];
  readonly constants: readonly Tensor[];
}

/** Compiles the body of a loop. */
export type CompileBody = (body: Graph) => {
  words: readonly number[];
  arenaBytes: number;
  labels(): string[];
};

class Builder {
  readonly steps: Step[] = [];

  constructor(readonly compileBody: CompileBody) {}

  emitMap(
    op: MapStep["op"],
    reads: readonly View[],
    write: View,
    mode: MapStep["mode"] = "store",
  ): View {
    if (write.buffer.size > 0)
      this.steps.push({ op, reads: reads.map(squeezeView), write: squeezeView(write), mode });
    return write;
  }

  copy(x: View): View {
    return this.emitMap("copy", [x], newView({ shape: x.shape, dtype: x.buffer.dtype }));
  }

  makeContiguous(x: View): View {
    return isContiguous(x) ? x : this.copy(x);
  }

  span(x: View): Field {
    return { span: this.makeContiguous(x) };
  }

  emitInstruction(
    node: Node,
    fields: readonly Field[],
    results: View[],
    labels = () => [formatLabel(node)],
  ): View[] {
    const writes = results.map((view) => view.buffer);
    this.steps.push({ name: node.primitive, fields, writes, labels });
    return results;
  }

  /** An instruction on stacks of matrices: batch shape, sizes, operands, results. */
  emitMatrixInstruction(node: Node, sizes: readonly number[], operands: readonly View[]): View[] {
    const batch = operands[0].shape.slice(0, -2);
    const results = node.outputs.map((y) => newView(y));
    const fields = [
      batch.length,
      ...batch,
      ...sizes,
      ...operands,
      ...results.map((y) => this.span(y)),
    ];
    return this.emitInstruction(node, fields, results);
  }

  /** A gather or scatter, between the rows of `table` and those of `selection`. */
  emitIndexed(node: Node, indices: View, table: View, selection: View, result: View): View[] {
    const sizes = [
      table.shape[0],
      countElements(table.shape.slice(1)),
      countElements(indices.shape),
    ];
    const spans = [indices, table, selection].map((view) => this.span(view));
    return this.emitInstruction(node, [...sizes, ...spans], [result]);
  }
}

function sliceView(x: View, axis: number, start: number, size: number): View {
  return { ...x, offset: x.offset + start * x.strides[axis], shape: x.shape.with(axis, size) };
}

/** Reshapes by strides alone where it can, and otherwise through a contiguous copy. */
function reshapeView(x: View, shape: Shape, builder: Builder): View {
  const { shape: oldExtents, strides } = squeezeView(x);
  const newExtents = shape.filter((extent) => extent !== 1);
  if (!sameShape(oldExtents, newExtents)) {
    return { ...builder.makeContiguous(x), shape, strides: rowMajorStrides(shape) };
  }
  let next = 0;
  return { ...x, shape, strides: shape.map((extent) => (extent === 1 ? 0 : strides[next++])) };
}

const matrixShape = (x: View) => x.shape.slice(-2);

/** As `Windows` in native/kernels/windows.h. */
const windowFields = (images: number, channels: number, { image, size, stride }: Windows) => [
  images,
  ...image,
  channels,
  ...size,
  ...stride,
];

/** As `Binding::Kind` in native/kernels/scan.cc. */
const FIXED = 0;
const SLICED = 1;
const CARRY_IN = 2;
const CARRY_OUT = 3;

type Rule<P extends keyof DeviceParams> = (
  node: Node<P>,
  operands: View[],
  builder: Builder,
) => View[];

const rules: { [P in keyof DeviceParams]: Rule<P> } = {
  map: ({ params, outputs: [y] }, operands, builder) => [
    builder.emitMap(params.op, operands, newView(y)),
  ],
  iota: ({ outputs: [y] }, _, builder) => [builder.emitMap("index", [], newView(y))],
  broadcast: ({ params: { shape } }, [x]) => [
    { ...x, shape, strides: broadcastStrides(x.shape, x.strides, shape) },
  ],
  reshape: ({ params }, [x], builder) => [reshapeView(x, params.shape, builder)],
  transpose: ({ params, outputs: [y] }, [x]) => [
    { ...x, shape: y.shape, strides: params.order.map((axis) => x.strides[axis]) },
  ],
  slice: ({ params: { axis, start, size } }, [x]) => [sliceView(x, axis, start, size)],
  concat({ params: { axis }, outputs: [y] }, pieces, builder) {
    const result = newView(y);
    let start = 0;
    for (const piece of pieces) {
      builder.emitMap("copy", [piece], sliceView(result, axis, start, piece.shape[axis]));
      start += piece.shape[axis];
    }
    return [result];
  },
  reduce({ params: { op, axes }, outputs: [y] }, [x], builder) {
    const result = newView(y);
    const target = { ...result, shape: x.shape, strides: reductionStrides(x.shape, axes) };
    builder.emitMap("copy", [x], target, op);
    return [result];
  },
  gather(node, [table, indices], builder) {
    const selection = newView(node.outputs[0]);
    return builder.emitIndexed(node, indices, table, selection, selection);
  },
  scatterAdd(node, [selection, indices], builder) {
    const table = newView(node.outputs[0]);
    return builder.emitIndexed(node, indices, table, selection, table);
  },
  matmul: (node, [a, b], builder) =>
    builder.emitMatrixInstruction(node, [...matrixShape(a), matrixShape(b)[1]], [a, b]),
  squaredDistance: (node, [a, b], builder) =>
    builder.emitMatrixInstruction(node, [matrixShape(a)[0], ...matrixShape(b)], [a, b]),
  cholesky(node, [a], builder) {
    const { jitters } = node.params;
    return builder.emitMatrixInstruction(
      node,
      [matrixShape(a)[0], jitters.length, ...jitters],
      [a],
    );
  },
  triangularSolve: (node, [l, b], builder) =>
    builder.emitMatrixInstruction(node, [...matrixShape(b), Number(node.params.transpose)], [l, b]),
  choleskyInverse: (node, [l], builder) =>
    builder.emitMatrixInstruction(node, [matrixShape(l)[0]], [l]),
  eigh: (node, [a], builder) => builder.emitMatrixInstruction(node, [matrixShape(a)[0]], [a]),
  qr: (node, [a], builder) => builder.emitMatrixInstruction(node, matrixShape(a), [a]),
  convolution(node, operands, builder) {
    const { groups, images, channels, filters } = convolutionSizes(node.params.result, operands);
    const role = ROLES.indexOf(node.params.result);
    const result = newView(node.outputs[0]);
    const spans = operands.toSpliced(role, 0, result).map((view) => builder.span(view));
    const windows = windowFields(images, channels, node.params);
    return builder.emitInstruction(node, [role, groups, ...windows, filters, ...spans], [result]);
  },
  maxPool(node, [guide, values], builder) {
    const { transpose } = node.params;
    const result = newView(node.outputs[0]);
    const views = transpose ? [guide, result, values] : [guide, values, result];
    const windows = windowFields(guide.shape[0], guide.shape[3], node.params);
    return builder.emitInstruction(
      node,
      [Number(transpose), ...windows, ...views.map((view) => builder.span(view))],
      [result],
    );
  },
  scan(node, operands, builder) {
    const { params, outputs } = node;
    const { words, arenaBytes, labels } = builder.compileBody(params.body);
    const arena = newView({ dtype: "float64", shape: [Math.ceil(arenaBytes / 8)] });
    const [initial, stacks, constants] = splitScanOperands(operands, params);
    const results = outputs.map((y) => newView(y));
    const spares = initial.map((_, i) => newView(outputs[i]));
    const bind = (kind: number, ...views: View[]) => [
      kind,
      ...views.map((view) => builder.span(view)),
    ];
    const fields = [
      params.length,
      Number(params.reverse),
      ...words,
      builder.span(arena),
      ...initial.flatMap((x, i) => bind(CARRY_IN, results[i], spares[i], x)),
      ...stacks.flatMap((x) => bind(SLICED, x)),
      ...constants.flatMap((x) => bind(FIXED, x)),
      ...results.flatMap((y, i) =>
        i < params.carries ? bind(CARRY_OUT, y, spares[i]) : bind(SLICED, y),
      ),
    ];
    builder.emitInstruction(node, fields, [...results, ...spares, arena], labels);
    return results;
  },
};

function lowerNode<P extends keyof DeviceParams>(
  node: Node<P>,
  operands: View[],
  builder: Builder,
): View[] {
  return rules[node.primitive](node, operands, builder);
}

export function lower(graph: Graph, compileBody: CompileBody): Lowered {
  const builder = new Builder(compileBody);
  const inputs = graph.inputs.map((x) => newView(x));
  const constants = new Map<Tensor, View>();
  const lowerLeaf = (x: Tensor): View => {
    const view = newView(x, x.rank === 0 ? requireValues(x)[0] : undefined);
    if (x.rank > 0 && x.size > 0) constants.set(x, view);
    return view;
  };
  const results = interpret(graph, inputs, lowerLeaf, (node, operands) =>
    lowerNode(node as Node<keyof DeviceParams>, operands, builder),
  );

  // A result is computed straight into its output, unless it is a view or is returned twice.
  const unclaimed = new Set(builder.steps.flatMap(listWrittenBuffers));
  const outputs = results.map((y) =>
    isWhole(y) && unclaimed.delete(y.buffer) ? y : builder.copy(y),
  );
  return {
    steps: builder.steps,
    args: [...inputs, ...outputs, ...constants.values()].map((view) => view.buffer),
    constants: [...constants.keys()],
  };
}
