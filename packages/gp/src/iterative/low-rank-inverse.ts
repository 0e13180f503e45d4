import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";

/** The Cholesky factor of the capacitance matrix I + Fᵀ D⁻¹ F. */
const factorCapacitance = T.jit((lowRank: Tensor, solvedLowRank: Tensor) =>
  T.cholesky(T.addDiagonal(T.matmul(T.transpose(lowRank), solvedLowRank), 1)),
);

const applyInverse = T.jit((v: Tensor, solvedV: Tensor, solvedLowRank: Tensor, factor: Tensor) => {
  const projection = T.matmul(T.transpose(solvedLowRank), v);
  return T.woodburySolve(factor, solvedV, projection, (w) => T.matmul(solvedLowRank, w));
});

/**
 * The inverse of D + F Fᵀ, compiled to serve as a preconditioner. It costs n r² once, and then
 * n r for each column of v.
 *
 * @param lowRank - F, as n × r.
 * @param solveBase - Applies the inverse of the symmetric matrix D. Defaults to D = I.
 */
export function compileLowRankInverse(lowRank: Tensor, solveBase: LinearMap = (v) => v): LinearMap {
  const solvedLowRank = solveBase(lowRank);
  const capacitanceFactor = factorCapacitance(lowRank, solvedLowRank);
  return (v) => applyInverse(v, solveBase(v), solvedLowRank, capacitanceFactor);
}
