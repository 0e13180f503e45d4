// All that the device asks of TensorFlow.js. Its types are not imported, since it may be absent.
import type { TensorData } from "../../tensor/dtype";
import { sameShape, type Shape } from "../../tensor/shape";

/** The parts of TensorFlow.js that are used. Any of its packages that exports the core will do. */
export interface TensorFlow {
  /** Runs kernels. */
  engine(): { runKernel(name: string, inputs: never, attributes: never): unknown };
  /** Uploads values. */
  tensor(values: never, shape: never, dtype: never): unknown;
  /** Frees what a function made, but for its result. */
  tidy(f: never): unknown;
  /** Exempts a tensor from `tidy`. */
  keep(tensor: never): unknown;
  /** The name of the active backend. */
  getBackend(): string;
  /** The active backend. */
  backend(): object;
  /** Its flags. */
  env(): { getBool(flag: string): boolean };
  /** A kernel, if the backend has it. */
  getKernel(name: string, backend: string): unknown;
}

export interface TfTensor {
  readonly shape: Shape;
  dataSync(): TensorData | Uint8Array;
  dispose(): void;
}

/** Every kernel that may be called. All are forward kernels that tfjs-node-gpu registers. */
// prettier-ignore
export const KERNELS = [
  "Abs", "Add", "ArgMax", "BatchMatMul", "Cast", "Concat", "Conv2D", "Conv2DBackpropFilter",
  "Conv2DBackpropInput", "Cos", "Equal", "Exp", "Expm1", "Fill", "Floor", "GatherV2", "Identity",
  "Less", "LessEqual", "Log", "Log1p", "Max", "Maximum", "MaxPool", "Minimum", "Multiply", "Neg",
  "NotEqual", "Pow", "RealDiv", "Reshape", "ScatterNd", "Select", "Sign", "Sin", "Slice", "Sqrt",
  "SquaredDifference", "Sub", "Sum", "Tanh", "Tile", "Transpose",
] as const;

export type KernelName = (typeof KERNELS)[number];

const unreachable = new FinalizationRegistry<() => void>((release) => release());

/** Calls `release` once `owner` has been collected. It must not refer to the owner. */
export const releaseWith = (owner: object, release: () => void): void =>
  unreachable.register(owner, release);

export class Library {
  private readonly constants = new WeakMap<TensorData, TfTensor>();

  constructor(private readonly tf: TensorFlow) {}

  get usesShaders(): boolean {
    return ["webgl", "webgpu"].includes(this.tf.getBackend());
  }

  has(name: KernelName): boolean {
    return Boolean(this.tf.getKernel(name, this.tf.getBackend()));
  }

  call(name: KernelName, inputs: Record<string, TfTensor> | TfTensor[], attributes = {}): TfTensor {
    return this.tf.engine().runKernel(name, inputs as never, attributes as never) as TfTensor;
  }

  /** The result of `f` as a tensor of its own, for the caller to dispose. All else that `f` made is freed. */
  runScoped(f: () => TfTensor): TfTensor {
    const alias = () => this.call("Identity", { x: f() });
    return this.tf.keep(this.tf.tidy(alias as never) as never) as TfTensor;
  }

  /** Copies values to the device. The caller disposes the result. */
  upload(values: TensorData, shape: Shape): TfTensor {
    const dtype = values instanceof Int32Array ? "int32" : "float32";
    return this.tf.keep(
      this.tf.tensor(values as never, shape as never, dtype as never) as never,
    ) as TfTensor;
  }

  download(x: TfTensor): TensorData {
    const values = x.dataSync();
    // The CPU backend casts a comparison without converting its bytes.
    return values instanceof Uint8Array ? Float32Array.from(values) : values;
  }

  /** Uploaded once, and kept for as long as the values exist. */
  constant(values: TensorData, shape: Shape): TfTensor {
    const known = this.constants.get(values);
    if (known) return known;
    // A copy, since a backend that kept the array itself would keep it alive.
    const uploaded = this.upload(values.slice(), shape);
    this.constants.set(values, uploaded);
    releaseWith(values, uploaded.dispose.bind(uploaded));
    return uploaded;
  }

  reshape(x: TfTensor, shape: Shape): TfTensor {
    return sameShape(x.shape, shape) ? x : this.call("Reshape", { x }, { shape });
  }

  full(shape: Shape, value: number): TfTensor {
    return this.call("Fill", {}, { shape, value, dtype: "float32" });
  }

  zeros(shape: Shape): TfTensor {
    return this.full(shape, 0);
  }

  slice(x: TfTensor, axis: number, start: number, size: number): TfTensor {
    const begin = x.shape.map((_, i) => (i === axis ? start : 0));
    return size === x.shape[axis]
      ? x
      : this.call("Slice", { x }, { begin, size: x.shape.with(axis, size) });
  }

  concat(pieces: TfTensor[], axis: number): TfTensor {
    return pieces.length === 1 ? pieces[0] : this.call("Concat", pieces, { axis });
  }

  gather(x: TfTensor, indices: TfTensor, axis: number): TfTensor {
    return this.call("GatherV2", { x, indices }, { axis, batchDims: 0 });
  }

  sum(x: TfTensor, axis: number[]): TfTensor {
    return this.call("Sum", { x }, { axis, keepDims: false });
  }

  transpose(x: TfTensor, perm: readonly number[]): TfTensor {
    return this.call("Transpose", { x }, { perm });
  }
}
