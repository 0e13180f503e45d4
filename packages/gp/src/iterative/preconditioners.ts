// Cheap stand-ins P for I + S K S, each given by its inverse (Cutajar, Osborne, Cunningham and Filippone, 2016).
import { OptionError } from "@fsvi/model";
import { byChunks, finished, solve } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, LinearMap, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { factorAt } from "../common/expansion";
import { requireAtMost } from "../common/posed";
import { ridgeOf } from "../common/standard-kernel";
import type { System } from "./system";

export const preconditionerOption = z.enum([
  "nystrom",
  "fitc",
  "pitc",
  "spectral",
  "svd",
  "block-jacobi",
  "grid",
  "regularized",
  "none",
]);

export type PreconditionerName = z.output<typeof preconditionerOption>;

const core = T.jit((f: Tensor, scaled: Tensor) =>
  T.cholesky(T.addDiagonal(T.matmul(T.transpose(f), scaled), 1)),
);
const corrected = T.jit((v: Tensor, inner: Tensor, scaled: Tensor, factor: Tensor) =>
  T.sub(inner, T.matmul(scaled, T.choleskySolve(factor, T.matmul(T.transpose(scaled), v)))),
);

/** (F Fᵀ + D)⁻¹, from D⁻¹. */
export function woodbury(f: Tensor, inverse: LinearMap = (v) => v): LinearMap {
  const scaled = inverse(f);
  const factor = core(f, scaled);
  return (v) => corrected(v, inverse(v), scaled, factor);
}

/** S K(X, U) chol(K(U, U))⁻ᵀ. */
export function nystromFactor({ kernel, x, scale }: System, points: Tensor): Tensor {
  const factor = factorAt(kernel, points, ridgeOf(kernel, points, 1e-8));
  const ofRows = T.jit((both: Tensor) =>
    T.mul(
      T.slice(both, 0, 1, 1),
      T.transpose(
        T.solveTriangular(factor, kernel.gram(points, T.slice(both, 1, both.shape[1], 1))),
      ),
    ),
  );
  return byChunks(T.concat([scale, x], 1), 4 * points.shape[0], ofRows);
}

/** The inverse of I plus the diagonal blocks of S K S − F Fᵀ. */
function blockInverse({ kernel, x, scale }: System, size: number, f?: Tensor): LinearMap {
  const rows = x.shape[0];
  const blocks = Math.ceil(x.shape[0] / size);
  const blocked = (values: Tensor) =>
    T.reshape(
      T.pad(values, [
        [0, blocks * size - rows],
        [0, 0],
      ]),
      [blocks, size, values.shape[1]],
    );
  const factors = T.jit(() => {
    const own = T.mul(
      T.mul(T.vmap((some: Tensor) => kernel.gram(some))(blocked(x)), blocked(scale)),
      T.transpose(blocked(scale)),
    );
    return T.choleskyWithJitter(T.addDiagonal(f ? T.sub(own, T.gram(blocked(f))) : own, 1)).factor;
  })();
  return T.jit((v: Tensor) =>
    T.slice(T.reshape(T.choleskySolve(factors, blocked(v)), [blocks * size, v.shape[1]]), 0, rows),
  );
}

const INNER = { tolerance: 1e-4, maxSolverIterations: 200 };

const byInnerSolve =
  (apply: LinearMap): LinearMap =>
  (v) =>
    finished(solve(apply, v, INNER, undefined, { confirm: false })).solution;

/** Each row moves to the nearest node of a grid, of which only those in use are kept. */
function onGrid({ kernel, x, scale }: System, rank: number): LinearMap {
  const cells = Math.max(Math.floor(rank ** (1 / x.shape[1])), 2) - 1;
  const low = T.min(x, 0);
  const width = T.maximum(T.div(T.sub(T.max(x, 0), T.min(x, 0)), cells), 1e-300);
  const places = T.floor(T.add(T.div(T.sub(x, low), width), 0.5)).toArray<number[][]>();
  const nodes = [...new Map(places.map((place) => [`${place}`, place])).values()];
  requireAtMost(4096, nodes.length, "The nodes of the grid preconditioner", "Use nystrom.");
  const positions = new Map(nodes.map((node, i) => [`${node}`, i]));
  const indices = T.tensor(
    places.map((place) => positions.get(`${place}`) as number),
    { dtype: "int32" },
  );
  const gram = kernel.gram(T.add(low, T.mul(T.tensor(nodes), width)));
  return byInnerSolve(
    T.jit((v: Tensor) =>
      T.add(
        v,
        T.mul(
          scale,
          T.gather(T.matmul(gram, T.scatterAdd(T.mul(scale, v), indices, nodes.length)), indices),
        ),
      ),
    ),
  );
}

/** The leading eigenpairs, from the range of a few more random products (Halko, Martinsson and Tropp, 2011). */
function leadingFactor({ apply, x }: System, rank: number, key: Key): Tensor {
  const own = (v: Tensor) => T.sub(apply(v), v);
  const { q } = T.qr(own(T.randomNormal(key, [x.shape[0], Math.min(rank + 10, x.shape[0])])));
  const { values, vectors } = T.eigh(T.matmul(T.transpose(q), own(q)));
  return T.slice(
    T.mul(T.matmul(q, vectors), T.sqrt(T.relu(values))),
    values.size - rank,
    values.size,
    1,
  );
}

/** δ, in units of the noise. */
const REGULARIZATION = 100;

export function preconditionerOf(
  name: PreconditionerName,
  system: System,
  wanted: number,
  key: Key,
): LinearMap | undefined {
  const { kernel, x, scale } = system;
  const rank = Math.min(wanted, x.shape[0]);
  const nystrom = () =>
    nystromFactor(system, T.gather(x, T.slice(T.randomPermutation(key, x.shape[0]), 0, rank)));
  switch (name) {
    case "nystrom":
      return woodbury(nystrom());
    case "fitc": {
      const f = nystrom();
      const missed = T.jit(() =>
        T.sub(
          T.mul(T.square(scale), T.expandDims(kernel.diagonal(x), 1)),
          T.sum(T.square(f), 1, { keepDims: true }),
        ),
      )();
      const diagonal = T.add(T.relu(missed), 1);
      return woodbury(f, (v) => T.div(v, diagonal));
    }
    case "pitc": {
      const f = nystrom();
      return woodbury(f, blockInverse(system, rank, f));
    }
    case "spectral":
      if (!kernel.features)
        throw new OptionError(
          "The spectral preconditioner needs a kernel with random features. Use nystrom.",
        );
      return woodbury(T.mul(kernel.features(x, 2 * rank, key), T.div(scale, Math.sqrt(2 * rank))));
    case "svd":
      return woodbury(leadingFactor(system, rank, key));
    case "block-jacobi":
      return blockInverse(system, rank);
    case "grid":
      return onGrid(system, rank);
    case "regularized":
      return byInnerSolve((v) => T.add(system.apply(v), T.mul(v, REGULARIZATION)));
    case "none":
      return undefined;
  }
}
