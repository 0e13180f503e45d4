import type { ElementwiseOp } from "../../graph/elementwise";
import { stripBroadcast } from "../../graph/graph";
import type { Shape } from "../../tensor/shape";
import { type Kernels, mergeBroadcast, tileTo } from "./kernels";
import type { KernelName, Library, TfTensor } from "./library";
import { shiftedSine } from "./trigonometry";

type Operation = (tf: Library, operands: TfTensor[], shape: Shape) => TfTensor;

const unary =
  (name: KernelName): Operation =>
  (tf, [x]) =>
    tf.call(name, { x });
const binary =
  (name: KernelName): Operation =>
  (tf, [a, b]) =>
    tf.call(name, { a, b });
const comparison =
  (name: KernelName): Operation =>
  (tf, [a, b]) => {
    const mask = tf.call("Cast", { x: tf.call(name, { a, b }) }, { dtype: "float32" });
    // On WebGPU that cast only relabels a boolean buffer, which a later transpose misreads.
    return tf.usesShaders ? tf.call("Abs", { x: mask }) : mask;
  };

/** The others take or give another dtype than float32. */
type Float32Op = Exclude<
  ElementwiseOp,
  "shiftRight" | "threefry" | "float32" | "float64" | "int32"
>;

const operations: Record<Float32Op, Operation> = {
  neg: unary("Neg"),
  abs: unary("Abs"),
  sign: unary("Sign"),
  floor: unary("Floor"),
  sqrt: unary("Sqrt"),
  exp: unary("Exp"),
  expm1: unary("Expm1"),
  log: unary("Log"),
  log1p: unary("Log1p"),
  tanh: unary("Tanh"),
  sin: (tf, [x]) => (tf.usesShaders ? shiftedSine(tf, x, 0) : tf.call("Sin", { x })),
  cos: (tf, [x]) => (tf.usesShaders ? shiftedSine(tf, x, 0.5) : tf.call("Cos", { x })),
  add: binary("Add"),
  sub: binary("Sub"),
  mul: binary("Multiply"),
  div: binary("RealDiv"),
  pow: binary("Pow"),
  maximum: binary("Maximum"),
  minimum: binary("Minimum"),
  equal: comparison("Equal"),
  less: comparison("Less"),
  lessEqual: comparison("LessEqual"),
  // The Select of tfjs-node-gpu does not broadcast.
  where(tf, [mask, ...choices], shape) {
    const [a, t, e] = [mask, ...choices].map((x) => tileTo(tf, x, shape));
    return tf.call("Select", { condition: tf.call("NotEqual", { a, b: tf.zeros([]) }), t, e });
  },
};

/** Its operands are read ahead of their broadcasts. */
export const elementwiseKernels: Kernels<"map"> = {
  map({ params: { op }, inputs, outputs: [y] }) {
    const [shape, ...sources] = mergeBroadcast(
      y.shape,
      inputs.map((x) => stripBroadcast(x).shape),
    );
    return (operands, tf) =>
      operations[op as Float32Op](
        tf,
        operands.map((x, i) => x.onDevice(sources[i])),
        shape,
      );
  },
};
