// The matrix I + S K S for a diagonal S, known by its products. With S = 1/σ it is the regression's, over σ².
import { byChunks, chunksOf } from "@fsvi/model/internal";
import type { KernelParams } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { StandardKernel } from "../common/standard-kernel";

/** Up to this many rows K is stored, in 0.3 GB. Past it each product builds it again, a tile at a time. */
const STORED_ROWS = 6000;

/** Rows of K are built this many numbers at a time, an eighth of a chunk, so that a tile stays near the cache. */
const TILE_COST = 8;

export interface Products {
  readonly x: Tensor;
  /** The kernel at some hyperparameters. */
  at(params: KernelParams): { kernel: StandardKernel; times(v: Tensor): Tensor };
  /** The gradient of Σ uᵀ K v over the columns, in one pass over the pairs of rows. */
  gradient(params: KernelParams, u: Tensor, v: Tensor): KernelParams;
}

export function productsOf(kernel: StandardKernel, x: Tensor, storedRows = STORED_ROWS): Products {
  const rows = x.shape[0];
  const whole = T.jit((params: KernelParams) => kernel.withParams(params).gram(x));
  const tile = T.jit((params: KernelParams, some: Tensor, v: Tensor) =>
    T.matmul(kernel.withParams(params).gram(some, x), v),
  );
  const slope = T.jit(
    T.grad((params: KernelParams, some: Tensor, u: Tensor, v: Tensor) =>
      T.sum(T.mul(kernel.withParams(params).gram(some, x), T.matmul(u, T.transpose(v)))),
    ),
  );
  const plus = T.jit((a: KernelParams, b: KernelParams) => T.treeMap((p, q) => T.add(p, q), a, b));
  return {
    x,
    at(params) {
      const stored = rows <= storedRows ? whole(params) : undefined;
      return {
        kernel: kernel.withParams(params),
        times: (v) =>
          stored
            ? T.matmul(stored, v)
            : byChunks(x, TILE_COST * rows, (some) => tile(params, some, v)),
      };
    },
    gradient: (params, u, v) =>
      chunksOf(rows, TILE_COST * rows)
        .map((range) => slope(params, T.slice(x, ...range), T.slice(u, ...range), v))
        .reduce((a, b) => plus(a, b)),
  };
}

export interface System {
  readonly kernel: StandardKernel;
  readonly x: Tensor;
  /** n × 1. */
  readonly scale: Tensor;
  apply(v: Tensor): Tensor;
}

const scaled = T.jit((scale: Tensor, v: Tensor) => T.mul(scale, v));
const completed = T.jit((scale: Tensor, product: Tensor, v: Tensor) =>
  T.add(T.mul(scale, product), v),
);

export const systemOf = (
  { kernel, times }: ReturnType<Products["at"]>,
  x: Tensor,
  scale: Tensor,
): System => ({
  kernel,
  x,
  scale,
  apply: (v) => completed(scale, times(scaled(scale, v)), v),
});
