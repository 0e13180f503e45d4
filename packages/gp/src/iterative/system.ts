// The matrix I + S K S for a diagonal S, known only by its products. In regression S = I / σ, and it is (K + σ² I) / σ².
import { mapChunks, splitIntoChunks } from "@fsvi/model/authoring";
import type { KernelParams } from "@fsvi/priors";
import type { StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** Up to this many rows K is stored, in 0.3 GB. Past it each product builds it again, a tile at a time. */
const MAX_STORED_ROWS = 6000;

/** Each entry of K counts this many times towards the size of a chunk, so that a tile stays near the cache. */
const TILE_COST = 8;

/** The Gram matrix K of the training rows, at fixed hyperparameters. */
export interface GramOperator {
  readonly kernel: StandardKernel;
  /** K v. */
  multiply(v: Tensor): Tensor;
}

/** Products with the Gram matrix of `x`, compiled once for all hyperparameters. */
export interface GramProducts {
  readonly x: Tensor;
  /** K at these log hyperparameters. Any that are left out keep their values. */
  withParams(params: KernelParams): GramOperator;
  /** The gradient of Σ uᵀ K v over the columns, in one pass over the pairs of rows. */
  gradient(params: KernelParams, u: Tensor, v: Tensor): KernelParams;
}

export function compileGramProducts(
  kernel: StandardKernel,
  x: Tensor,
  maxStoredRows = MAX_STORED_ROWS,
): GramProducts {
  const rows = x.shape[0];
  const computeGram = T.jit((params: KernelParams) => kernel.withParams(params).gram(x));
  const multiplyTile = T.jit((params: KernelParams, tileRows: Tensor, v: Tensor) =>
    T.matmul(kernel.withParams(params).gram(tileRows, x), v),
  );
  const differentiateTile = T.jit(
    T.grad((params: KernelParams, tileRows: Tensor, u: Tensor, v: Tensor) => {
      const tile = kernel.withParams(params).gram(tileRows, x);
      return T.sum(T.mul(tile, T.matmul(u, T.transpose(v))));
    }),
  );
  const addGradients = T.jit((first: KernelParams, second: KernelParams) =>
    T.treeMap((a, b) => T.add(a, b), first, second),
  );
  return {
    x,
    withParams(params) {
      const storedGram = rows <= maxStoredRows ? computeGram(params) : undefined;
      return {
        kernel: kernel.withParams(params),
        multiply(v) {
          if (storedGram) return T.matmul(storedGram, v);
          return mapChunks(x, TILE_COST * rows, (tileRows) => multiplyTile(params, tileRows, v));
        },
      };
    },
    gradient(params, u, v) {
      const gradients = splitIntoChunks(rows, TILE_COST * rows).map(([start, end]) =>
        differentiateTile(params, T.slice(x, start, end), T.slice(u, start, end), v),
      );
      return gradients.reduce((a, b) => addGradients(a, b));
    },
  };
}

export interface LinearSystem {
  readonly kernel: StandardKernel;
  readonly x: Tensor;
  /** The diagonal of S, as n × 1. */
  readonly scale: Tensor;
  /** (I + S K S) v. */
  apply(v: Tensor): Tensor;
}

const scaleRows = T.jit((scale: Tensor, v: Tensor) => T.mul(scale, v));
const scaleRowsAndAdd = T.jit((scale: Tensor, product: Tensor, v: Tensor) =>
  T.add(T.mul(scale, product), v),
);

export const createSystem = (gram: GramOperator, x: Tensor, scale: Tensor): LinearSystem => ({
  kernel: gram.kernel,
  x,
  scale,
  apply: (v) => scaleRowsAndAdd(scale, gram.multiply(scaleRows(scale, v)), v),
});
