/**
 * Tensors, derivatives that nest, a compiler, linear algebra and random numbers, on native code,
 * TensorFlow.js or plain JavaScript.
 *
 * @packageDocumentation
 */
export type { DeviceName, Isa } from "./devices/device";
export { type DeviceInfo, deviceInfo, type DeviceOptions, setDevice } from "./devices/select";
export type { TensorFlow } from "./devices/tensorflow/library";
export * from "./errors";
export { type Profile, type ProfileEntry, startProfile } from "./graph/profile";

export {
  type ForeignTensor,
  scalar,
  tensor,
  type TensorOptions,
  type TensorValues,
} from "./tensor/create";
export type { DType, FloatType, TensorData } from "./tensor/dtype";
export type { Shape } from "./tensor/shape";
export { type NestedNumbers, Tensor } from "./tensor/tensor";
export { treeLeaves, treeMap } from "./tensor/tree";

export * from "./ops/activations";
export * from "./ops/cholesky";
export * from "./ops/conjugate-gradients";
export {
  abs,
  add,
  cast,
  cos,
  div,
  equal,
  exp,
  expm1,
  floor,
  less,
  lessEqual,
  log,
  log1p,
  maximum,
  minimum,
  mul,
  neg,
  type Operand,
  pow,
  sign,
  sin,
  sqrt,
  square,
  stopGradient,
  sub,
  tanh,
  where,
} from "./ops/elementwise";
export { arange, eye, full, linspace, ones, zeros, zerosLike } from "./ops/filled";
export * from "./ops/images";
export * from "./ops/indexing";
export { addDiagonal, diagonal, gram, matmul, squaredDistance, tril } from "./ops/matrices";
export * from "./ops/orthogonal";
export * from "./ops/pad";
export * from "./ops/reductions";
export * from "./ops/shaping";
export * from "./ops/trees";
export * from "./ops/woodbury";
export * from "./random";
export * from "./special/arcsine";
export * from "./special/gamma";
export * from "./special/normal";
export * from "./special/quadrature";

export * from "./transforms/derivatives";
export { jit } from "./transforms/jit";
export { mapSequentially } from "./transforms/map-sequentially";
export { loop, scan } from "./transforms/scan";
export { resultShape } from "./transforms/shapes";
export * from "./transforms/stateful";
export { vmap } from "./transforms/vmap";
