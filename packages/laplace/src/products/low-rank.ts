// The largest directions of a positive semi-definite map S that is known only by its products.
import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Key, LinearMap, Tensor } from "@fsvi/tensor-core";

/** Smaller eigenvalues than this share of the largest are the rounding of a float32 network. */
const NEGLIGIBLE = 1e-6;

function inverseRoots(values: Tensor, negligible: number): Tensor {
  const counts = T.less(T.maximum(T.mul(T.max(values), negligible), 1e-300), values);
  return T.where(counts, T.div(1, T.sqrt(T.where(counts, values, 1))), 0);
}

const fromSketch = T.jit((probes: Tensor, sketch: Tensor): Eigendecomposition => {
  const core = T.eigh(T.matmul(T.transpose(probes), sketch));
  const root = T.matmul(sketch, T.mul(core.vectors, inverseRoots(core.values, NEGLIGIBLE)));
  const { values, vectors } = T.eigh(T.gram(T.transpose(root)));
  return {
    values: T.maximum(values, 0),
    vectors: T.matmul(root, T.mul(vectors, inverseRoots(values, 1e-12))),
  };
});

/** S Ω (Ωᵀ S Ω)⁺ Ωᵀ S for a random Ω, from one product (Tropp et al., 2017). It never overstates S. */
export function nystrom(
  times: LinearMap,
  size: number,
  rank: number,
  key: Key,
): Eigendecomposition {
  const probes = T.randomNormal(key, [size, Math.min(rank, size)]);
  const basis = 2 * rank > size ? T.qr(probes).q : probes;
  return fromSketch(basis, times(basis));
}

const powered = T.jit(({ values, vectors }: Eigendecomposition, power: number, v: Tensor) => {
  const ratios = T.div(T.add(values, 1), T.add(T.min(values), 1));
  const gains = T.expandDims(T.sub(T.pow(ratios, power), 1), 1);
  return T.add(v, T.matmul(vectors, T.mul(gains, T.matmul(T.transpose(vectors), v))));
});

/** A power of Π ∝ I + S, where the directions that were not found count as the smallest that was (Frangella et al., 2023). */
export const preconditioner =
  (found: Eigendecomposition | undefined, power = -1): LinearMap =>
  (v) =>
    found ? powered(found, power, v) : v;
