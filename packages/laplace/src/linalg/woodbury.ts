// The Woodbury identity, for a matrix D that is easy to invert and a U with few rows r:
//
//   (D + UᵀU)⁻¹ = D⁻¹ − D⁻¹ Uᵀ B⁻¹ U D⁻¹,   B = I + U D⁻¹ Uᵀ.
//
// B is the capacitance matrix. Callers form the products with U and D⁻¹, so neither need be dense.
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";

/** Rounding can leave a Gram matrix indefinite by about this share of its diagonal. */
const ROUNDING = 1e-13;

/**
 * Factors B = I + `gram`, for `gram` = U D⁻¹ Uᵀ. Its eigenvalues are at least 1, so it needs no jitter.
 *
 * @returns The lower Cholesky factor of B, and log det B = log det(D + UᵀU) − log det D.
 */
export function factorCapacitance(gram: Tensor): { factor: Tensor; logDetRatio: Tensor } {
  const guard = T.mul(T.stopGradient(T.diagonal(gram)), ROUNDING);
  const capacitance = T.factorize(T.addDiagonal(gram, T.add(guard, 1)), { maxJitter: 0 });
  return { factor: capacitance.factor, logDetRatio: capacitance.logDet() };
}

/**
 * (D + UᵀU)⁻¹ v.
 *
 * @param factor - The Cholesky factor of B.
 * @param base - D⁻¹ v.
 * @param projection - U D⁻¹ v.
 * @param lift - Multiplies by D⁻¹ Uᵀ.
 */
export function woodburySolve(
  factor: Tensor,
  base: Tensor,
  projection: Tensor,
  lift: LinearMap,
): Tensor {
  return T.sub(base, lift(T.choleskySolve(factor, projection)));
}

/**
 * J (D + UᵀU)⁻¹ Jᵀ for each of n matrices J with k rows, as n × k × k. It takes one triangular
 * solve, and its result is exactly symmetric.
 *
 * @param factor - The Cholesky factor of B.
 * @param base - J D⁻¹ Jᵀ, as n × k × k.
 * @param projection - J D⁻¹ Uᵀ, as n × k × r.
 */
export function woodburyQuadraticForm(factor: Tensor, base: Tensor, projection: Tensor): Tensor {
  const columns = T.transpose(T.reshape(projection, [-1, projection.shape[2]]));
  const whitened = T.transpose(T.solveTriangular(factor, columns));
  return T.sub(base, T.gram(T.reshape(whitened, projection.shape)));
}
