import { DTypeError, ShapeError, TraceError } from "../errors";
import type { Node } from "../graph/graph";
import type { DType, TensorData } from "./dtype";
import { describe, type Shape, sizeOf } from "./shape";

/** A number, or arrays of numbers nested to any depth. */
export type NestedNumbers = number | readonly NestedNumbers[];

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
    /** @internal The operation that a traced tensor comes from. A placeholder has none. */
    readonly node?: Node,
  ) {}

  /** The number of axes. */
  get rank(): number {
    return this.shape.length;
  }

  /** The number of elements. */
  get size(): number {
    return sizeOf(this.shape);
  }

  /** A flat, row-major copy of the elements. */
  data(): TensorData {
    return valuesOf(this).slice();
  }

  /** The only element. */
  item(): number {
    if (this.size === 1) return valuesOf(this)[0];
    throw new ShapeError(`item() needs exactly one element, but this is ${describe(this)}.`);
  }

  /** The elements as nested arrays; for a scalar, the number. Name the depth as `T` if you know it. */
  toArray<T extends NestedNumbers = NestedNumbers>(): T {
    const values = valuesOf(this);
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
    return `Tensor(${describe(this)})`;
  }
}

export function valuesOf(x: Tensor): TensorData {
  if (x.values) return x.values;
  throw new TraceError(
    `This ${describe(x)} tensor is being traced and has no values. Inside grad, jvp, vmap, jit ` +
      "or scan, branch with where(), and return what you want to read.",
  );
}

export function checkTensor(x: unknown, role: string): Tensor {
  if (x instanceof Tensor) return x;
  const found = Array.isArray(x) ? "an array" : x === null ? "null" : typeof x;
  throw new DTypeError(`${role} must be a tensor, not ${found}. Make one with tensor().`);
}
