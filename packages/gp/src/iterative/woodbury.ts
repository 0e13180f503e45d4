import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";

/** The Cholesky factor of the capacitance matrix I + Fᵀ D⁻¹ F. */
const factorCapacitance = T.jit((lowRank: Tensor, solvedLowRank: Tensor) =>
  T.cholesky(T.addDiagonal(T.matmul(T.transpose(lowRank), solvedLowRank), 1)),
);

const subtractCorrection = T.jit(
  (v: Tensor, solvedV: Tensor, solvedLowRank: Tensor, capacitanceFactor: Tensor) => {
    const projection = T.matmul(T.transpose(solvedLowRank), v);
    const coefficients = T.choleskySolve(capacitanceFactor, projection);
    return T.sub(solvedV, T.matmul(solvedLowRank, coefficients));
  },
);

/**
 * Inverts D + F Fᵀ by the Woodbury identity: v ↦ D⁻¹v − D⁻¹F (I + Fᵀ D⁻¹ F)⁻¹ Fᵀ D⁻¹v. It costs n r² once, and then
 * n r for each column of v.
 *
 * @param lowRank - F, as n × r.
 * @param solveBase - Applies the inverse of the symmetric matrix D. Defaults to D = I.
 */
export function woodburyInverse(lowRank: Tensor, solveBase: LinearMap = (v) => v): LinearMap {
  const solvedLowRank = solveBase(lowRank);
  const capacitanceFactor = factorCapacitance(lowRank, solvedLowRank);
  return (v) => subtractCorrection(v, solveBase(v), solvedLowRank, capacitanceFactor);
}
