import { ShapeError } from "../errors";
import { allocate, type DType } from "../tensor/dtype";
import { broadcastShapes, sameShape, type Shape, type Spec } from "../tensor/shape";
import { Tensor } from "../tensor/tensor";
import { elementwise, type ElementwiseOp, getScalarFunction } from "./elementwise";
import {
  bind,
  bindAll,
  computeNodeKey,
  type Graph,
  interpret,
  isPrimitive,
  type Node,
  placeholder,
  stripBroadcast,
} from "./graph";
import { MARKERS } from "./primitives";

/**
 * An equivalent graph for a device. It drops markers, empty tensors and dead code, merges common
 * subexpressions, folds constants, and moves element-wise work ahead of broadcasts, where it is smaller.
 */
export function simplify(graph: Graph): Graph {
  const ids = new Map<Tensor, number>();
  const cache = new Map<string, Tensor[]>();
  const getId = (x: Tensor) => {
    if (!ids.has(x)) ids.set(x, ids.size);
    return ids.get(x);
  };
  const memoize = (key: string, make: () => Tensor[]): Tensor[] => {
    const outputs = cache.get(key) ?? make();
    cache.set(key, outputs);
    return outputs;
  };

  // The key holds 1 / value to tell −0 from 0.
  const makeLiteral = (value: number, dtype: DType): Tensor =>
    memoize(`${dtype} ${value} ${1 / value}`, () => [
      new Tensor([], dtype, allocate(dtype, 1).fill(value)),
    ])[0];

  const expand = (x: Tensor, shape: Shape): Tensor => {
    const source = stripBroadcast(x);
    if (sameShape(source.shape, shape)) return source;
    return memoize(`expand ${getId(source)} ${shape}`, () => [
      bind("broadcast", [source], { shape }),
    ])[0];
  };

  const zeros = ({ shape, dtype }: Spec): Tensor =>
    shape.includes(0)
      ? new Tensor(shape, dtype, allocate(dtype, 0))
      : expand(makeLiteral(0, dtype), shape);

  const simplifyMap = (op: ElementwiseOp, operands: Tensor[]): Tensor => {
    const sources = operands.map(stripBroadcast);
    const [a, b, c] = sources.map((x) => (x.rank === 0 ? x.values?.[0] : undefined));
    if (sources.every((x) => x.rank === 0 && x.values)) {
      const { dtype } = sources[0];
      const value = getScalarFunction(op, dtype)?.(a ?? 0, b ?? 0, c ?? 0) ?? NaN;
      return makeLiteral(value, elementwise[op].result ?? dtype);
    }
    if ((op === "mul" || op === "div") && b === 1) return sources[0];
    if ((op === "add" || op === "sub") && b === 0) return sources[0];
    if ((op === "mul" && a === 1) || (op === "add" && a === 0)) return sources[1];
    const shapes = sources.map((x) => x.shape);
    const shape = broadcastShapes(op, shapes);
    const inputs = sources.map((x) => expand(x, shape));
    return memoize(`${op} ${inputs.map(getId)}`, () => [bind("map", inputs, { op })])[0];
  };

  const rewrite = (node: Node, operands: Tensor[]): Tensor[] => {
    const [x] = operands;
    const { shape } = node.outputs[0];
    if (MARKERS.includes(node.primitive)) return [x];
    if (isPrimitive(node, "concat") && node.outputs[0].size > 0) {
      operands = operands.filter((piece) => piece.size > 0);
    } else if (
      !isPrimitive(node, "scan") &&
      [...operands, node.outputs[0]].some((t) => t.size === 0)
    ) {
      if (isPrimitive(node, "reduce") && node.params.op === "max" && !shape.includes(0)) {
        throw new ShapeError("There is no largest or smallest element along an axis of length 0.");
      }
      return node.outputs.map(zeros);
    }
    if (isPrimitive(node, "map")) return [expand(simplifyMap(node.params.op, operands), shape)];
    if (isPrimitive(node, "broadcast")) return [expand(x, shape)];
    const onlyRearranges =
      isPrimitive(node, "reshape") || isPrimitive(node, "transpose") || isPrimitive(node, "slice");
    if (onlyRearranges && stripBroadcast(x).rank === 0) return [expand(x, shape)];
    return memoize(`${computeNodeKey(node)} ${operands.map(getId)}`, () =>
      isPrimitive(node, "scan")
        ? bindAll("scan", operands, { ...node.params, body: simplify(node.params.body) })
        : bindAll(node.primitive, operands, node.params),
    );
  };

  const inputs = graph.inputs.map(placeholder);
  const simplifyLeaf = (x: Tensor) =>
    x.rank === 0 && x.values ? makeLiteral(x.values[0], x.dtype) : x;
  return { inputs, outputs: interpret(graph, inputs, simplifyLeaf, rewrite) };
}
