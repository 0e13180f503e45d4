import { DTypeError, ShapeError, TraceError } from "../errors";
import { PROTOCOL_VERSION } from "../shared-state";
import type { DType, TensorData } from "./dtype";
import { countElements, formatSpec, type Shape } from "./shape";

/** A number, or arrays of numbers nested to any depth. */
export type NestedNumbers = number | readonly NestedNumbers[];

/** The key under which a tensor inherits the protocol version of the copy that made it. */
const TENSOR_BRAND = Symbol.for("fsvi.Tensor");

type Branded = { readonly [TENSOR_BRAND]?: number } | null | undefined;

/**
 * An immutable, dense, row-major array. Make one with {@link tensor}; the garbage collector frees
 * it. Inside a transform a tensor stands for values not yet computed, and cannot be read.
 */
export class Tensor {
  /** @internal */
  constructor(
    readonly shape: Shape,
    readonly dtype: DType,
    /** @internal Absent while tracing. */
    readonly values?: TensorData,
    /** @internal The graph node that computes a traced tensor. A placeholder has none. */
    readonly node?: object,
  ) {}

  static {
    Object.defineProperty(this.prototype, TENSOR_BRAND, { value: PROTOCOL_VERSION });
  }

  /** @internal Accepts the tensors of every copy of this package. */
  static [Symbol.hasInstance](value: unknown): boolean {
    return readProtocolVersion(value) !== undefined;
  }

  /** The number of axes. */
  get rank(): number {
    return this.shape.length;
  }

  /** The number of elements. */
  get size(): number {
    return countElements(this.shape);
  }

  /** A flat, row-major copy of the elements. */
  data(): TensorData {
    return requireValues(this).slice();
  }

  /** The only element. */
  item(): number {
    if (this.size === 1) return requireValues(this)[0];
    throw new ShapeError(`item() needs exactly one element, but this is ${formatSpec(this)}.`);
  }

  /** The elements as nested arrays; for a scalar, the number. Name the depth as `T` if you know it. */
  toArray<T extends NestedNumbers = NestedNumbers>(): T {
    const values = requireValues(this);
    let next = 0;
    const nest = (axis: number): NestedNumbers => {
      if (axis === this.rank) return values[next++];
      const items = new Array<NestedNumbers>(this.shape[axis]);
      for (let i = 0; i < items.length; i++) items[i] = nest(axis + 1);
      return items;
    };
    return nest(0) as T;
  }

  /** The dtype and shape, such as `Tensor(float32[2, 3])`. */
  toString(): string {
    return `Tensor(${formatSpec(this)})`;
  }
}

/** The protocol version of the copy that made a tensor, or undefined for any other value. */
function readProtocolVersion(value: unknown): number | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  const version = (value as Branded)?.[TENSOR_BRAND];
  if (version !== undefined) return version;
  // Releases without the brand count as version 0.
  const hasTensorFields = "node" in value && "values" in value && "dtype" in value;
  return hasTensorFields && "toArray" in value ? 0 : undefined;
}

/** Whether operations can take `value`: a tensor from this copy, or from one with its protocol. */
export function isTensor(value: unknown): value is Tensor {
  return typeof value === "object" && (value as Branded)?.[TENSOR_BRAND] === PROTOCOL_VERSION;
}

/** Throws for a tensor with another protocol, which a transform would mistake for a constant. */
export function rejectIncompatibleTensor(value: unknown): void {
  const version = readProtocolVersion(value);
  if (version === undefined || version === PROTOCOL_VERSION) return;
  throw new DTypeError(
    `This tensor comes from an incompatible copy of @fsvi/tensor-core: its protocol version is ` +
      `${version}, and this copy's is ${PROTOCOL_VERSION}. Install one version (npm ls ` +
      "@fsvi/tensor-core lists them), or outside any transform convert the tensor with tensor().",
  );
}

/** A tensor's own storage, not a copy. A traced tensor has none. */
export function requireValues(x: Tensor): TensorData {
  if (x.values) return x.values;
  throw new TraceError(
    `This ${formatSpec(x)} tensor is being traced and has no values. Inside grad, jvp, vmap, jit ` +
      "or scan, branch with where(), and return what you want to read.",
  );
}

export function checkTensor(x: unknown, role: string): Tensor {
  if (isTensor(x)) return x;
  rejectIncompatibleTensor(x);
  throw new DTypeError(`${role} must be a tensor, not ${formatType(x)}. Make one with tensor().`);
}

function formatType(value: unknown): string {
  if (Array.isArray(value)) return "an array";
  return value === null ? "null" : typeof value;
}
