import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** Rounding can leave a Gram matrix indefinite by about this share of its diagonal. */
const ROUNDING = 1e-13;

/**
 * Factors the capacitance matrix B = I + U D⁻¹ Uᵀ of D + UᵀU, for `woodburySolve`. Its eigenvalues
 * are at least 1, so it needs no jitter.
 *
 * @param gram - U D⁻¹ Uᵀ.
 * @returns The lower Cholesky factor of B, and log det B = log det(D + UᵀU) − log det D.
 */
export function factorCapacitance(gram: Tensor): { factor: Tensor; logDetRatio: Tensor } {
  const guard = T.mul(T.stopGradient(T.diagonal(gram)), ROUNDING);
  const capacitance = T.factorize(T.addDiagonal(gram, T.add(guard, 1)), { maxJitter: 0 });
  return { factor: capacitance.factor, logDetRatio: capacitance.logDet() };
}

/**
 * J (D + UᵀU)⁻¹ Jᵀ for each of n matrices J with k rows, as n × k × k, by the Woodbury identity. It takes one triangular
 * solve, and its result is exactly symmetric.
 *
 * @param factor - From `factorCapacitance`.
 * @param base - J D⁻¹ Jᵀ, as n × k × k.
 * @param projection - J D⁻¹ Uᵀ, as n × k × r.
 */
export function woodburyQuadraticForm(factor: Tensor, base: Tensor, projection: Tensor): Tensor {
  const columns = T.transpose(T.reshape(projection, [-1, projection.shape[2]]));
  const whitened = T.transpose(T.solveTriangular(factor, columns));
  return T.sub(base, T.gram(T.reshape(whitened, projection.shape)));
}
