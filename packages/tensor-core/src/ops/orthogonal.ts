// Orthogonal factorisations. Each works on the last two axes, and in float64 whatever the dtype.
import { traceAndRun } from "../graph/execute";
import { bindAll } from "../graph/graph";
import { checkTensor, type Tensor } from "../tensor/tensor";
import { matmul } from "./matrices";
import { concat, slice, transpose } from "./shaping";

/** What {@link eigh} returns. */
export interface Eigendecomposition {
  /** The eigenvalues, in ascending order. */
  values: Tensor;
  /** Orthonormal columns, one per value. The largest entry of each is positive. */
  vectors: Tensor;
}

/**
 * A = V diag(λ) Vᵀ, of the symmetric part of `a`. Costs about 9n³ operations. Eigenvectors of a
 * repeated eigenvalue have no derivative: their rotation within the eigenspace is taken to be zero.
 *
 * @throws {@link NonFiniteError} if `a` holds NaN or an infinity.
 */
export function eigh(a: Tensor): Eigendecomposition {
  return traceAndRun(() => {
    const [values, vectors] = bindAll("eigh", [checkTensor(a, "The operand of eigh")], {});
    return { values, vectors };
  });
}

/** What {@link qr} returns, for an m × n matrix and k = min(m, n). */
export interface QrFactorization {
  /** m × k, with orthonormal columns. */
  q: Tensor;
  /** k × n and upper triangular, with no negative number on its diagonal. */
  r: Tensor;
}

/**
 * A = Q R, by Householder reflections. Costs about 4mk² operations. Its derivative needs the first
 * k columns to be independent.
 *
 * @throws {@link NonFiniteError} if those columns hold NaN or an infinity.
 */
export function qr(a: Tensor): QrFactorization {
  const [rows, columns] = checkTensor(a, "The operand of qr").shape.slice(-2);
  return traceAndRun(() => {
    if (columns > rows) {
      const { q, r } = qr(slice(a, 0, rows, -1));
      return { q, r: concat([r, matmul(transpose(q), slice(a, rows, columns, -1))], -1) };
    }
    const [q, r] = bindAll("qr", [a], {});
    return { q, r };
  });
}
