import type { Tensor } from "../tensor/tensor";
import { choleskySolve } from "./cholesky";
import type { LinearMap } from "./conjugate-gradients";
import { sub } from "./elementwise";

/**
 * (D + UᵀU)⁻¹ v = D⁻¹ v − D⁻¹ Uᵀ B⁻¹ U D⁻¹ v, by the Woodbury identity, for a D that is easy to
 * invert and a U with few rows. The caller forms the products with them, so neither need be dense.
 *
 * @param factor - The lower Cholesky factor of the capacitance matrix B = I + U D⁻¹ Uᵀ.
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
  return sub(base, lift(choleskySolve(factor, projection)));
}
