import { ShapeError } from "../errors";
import { allocate, type DType } from "../tensor/dtype";
import { broadcastShapes, sameShape, type Shape, type Spec } from "../tensor/shape";
import { Tensor } from "../tensor/tensor";
import { elementwise, type ElementwiseOp, scalarFunction } from "./elementwise";
import {
  bind,
  bindAll,
  describeNode,
  type Graph,
  interpret,
  is,
  type Node,
  placeholder,
  unexpanded,
} from "./graph";
import { MARKERS } from "./primitives";

/**
 * An equivalent graph for a device. It drops markers, empty tensors and dead code, merges common
 * subexpressions, folds constants, and moves element-wise work ahead of broadcasts, where it is smaller.
 */
export function simplify(graph: Graph): Graph {
  const ids = new Map<Tensor, number>();
  const known = new Map<string, Tensor[]>();
  const idOf = (x: Tensor) => {
    if (!ids.has(x)) ids.set(x, ids.size);
    return ids.get(x);
  };
  const once = (key: string, make: () => Tensor[]): Tensor[] => {
    const outputs = known.get(key) ?? make();
    known.set(key, outputs);
    return outputs;
  };

  // The key holds 1 / value to tell −0 from 0.
  const literal = (value: number, dtype: DType): Tensor =>
    once(`${dtype} ${value} ${1 / value}`, () => [
      new Tensor([], dtype, allocate(dtype, 1).fill(value)),
    ])[0];

  const expand = (x: Tensor, shape: Shape): Tensor => {
    const source = unexpanded(x);
    if (sameShape(source.shape, shape)) return source;
    return once(`expand ${idOf(source)} ${shape}`, () => [
      bind("broadcast", [source], { shape }),
    ])[0];
  };

  const zeros = ({ shape, dtype }: Spec): Tensor =>
    shape.includes(0)
      ? new Tensor(shape, dtype, allocate(dtype, 0))
      : expand(literal(0, dtype), shape);

  const map = (op: ElementwiseOp, operands: Tensor[]): Tensor => {
    const sources = operands.map(unexpanded);
    const [a, b, c] = sources.map((x) => (x.rank === 0 ? x.values?.[0] : undefined));
    if (sources.every((x) => x.rank === 0 && x.values)) {
      const { dtype } = sources[0];
      const value = scalarFunction(op, dtype)?.(a ?? 0, b ?? 0, c ?? 0) ?? NaN;
      return literal(value, elementwise[op].result ?? dtype);
    }
    if ((op === "mul" || op === "div") && b === 1) return sources[0];
    if ((op === "add" || op === "sub") && b === 0) return sources[0];
    if ((op === "mul" && a === 1) || (op === "add" && a === 0)) return sources[1];
    const shapes = sources.map((x) => x.shape);
    const shape = broadcastShapes(op, shapes);
    const inputs = sources.map((x) => expand(x, shape));
    return once(`${op} ${inputs.map(idOf)}`, () => [bind("map", inputs, { op })])[0];
  };

  const rewrite = (node: Node, operands: Tensor[]): Tensor[] => {
    const [x] = operands;
    const { shape } = node.outputs[0];
    if (MARKERS.includes(node.primitive)) return [x];
    if (is(node, "concat") && node.outputs[0].size > 0) {
      operands = operands.filter((piece) => piece.size > 0);
    } else if (!is(node, "scan") && [...operands, node.outputs[0]].some((t) => t.size === 0)) {
      if (is(node, "reduce") && node.params.op === "max" && !shape.includes(0)) {
        throw new ShapeError("There is no largest or smallest element along an axis of length 0.");
      }
      return node.outputs.map(zeros);
    }
    if (is(node, "map")) return [expand(map(node.params.op, operands), shape)];
    if (is(node, "broadcast")) return [expand(x, shape)];
    const onlyRearranges = is(node, "reshape") || is(node, "transpose") || is(node, "slice");
    if (onlyRearranges && unexpanded(x).rank === 0) return [expand(x, shape)];
    return once(`${describeNode(node)} ${operands.map(idOf)}`, () =>
      is(node, "scan")
        ? bindAll("scan", operands, { ...node.params, body: simplify(node.params.body) })
        : bindAll(node.primitive, operands, node.params),
    );
  };

  const inputs = graph.inputs.map(placeholder);
  const leaf = (x: Tensor) => (x.rank === 0 && x.values ? literal(x.values[0], x.dtype) : x);
  return { inputs, outputs: interpret(graph, inputs, leaf, rewrite) };
}
