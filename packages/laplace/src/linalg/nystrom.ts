// The leading eigenpairs of a positive semi-definite map S that is known only by its products.
import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Key, LinearMap, Tensor } from "@fsvi/tensor-core";

/** Eigenvalues below this share of the largest are the rounding error of a float32 network. */
const NEGLIGIBLE = 1e-6;

/** 1 / √λ for each eigenvalue, or 0 for those below the share `cutoff` of the largest. */
function invertRoots(values: Tensor, cutoff: number): Tensor {
  const threshold = T.maximum(T.mul(T.max(values), cutoff), 1e-300);
  const isKept = T.less(threshold, values);
  return T.where(isKept, T.div(1, T.sqrt(T.where(isKept, values, 1))), 0);
}

/** The eigenpairs of S Ω (Ωᵀ S Ω)⁺ Ωᵀ S, from the probes Ω and the sketch S Ω. */
const decomposeSketch = T.jit((probes: Tensor, sketch: Tensor): Eigendecomposition => {
  const core = T.eigh(T.matmul(T.transpose(probes), sketch));
  const root = T.matmul(sketch, T.mul(core.vectors, invertRoots(core.values, NEGLIGIBLE)));
  const { values, vectors } = T.eigh(T.gram(T.transpose(root)));
  return {
    values: T.maximum(values, 0),
    vectors: T.matmul(root, T.mul(vectors, invertRoots(values, 1e-12))),
  };
});

/**
 * The Nyström approximation S Ω (Ωᵀ S Ω)⁺ Ωᵀ S for a random Ω of size × rank (Tropp et al., 2017).
 * It costs one product with S, and never exceeds S.
 */
export function nystrom(
  apply: LinearMap,
  size: number,
  rank: number,
  key: Key,
): Eigendecomposition {
  const probes = T.randomNormal(key, [size, Math.min(rank, size)]);
  const basis = 2 * rank > size ? T.qr(probes).q : probes;
  return decomposeSketch(basis, apply(basis));
}

const applyPower = T.jit(
  ({ values, vectors }: Eigendecomposition, power: number, columns: Tensor) => {
    const ratios = T.div(T.add(values, 1), T.add(T.min(values), 1));
    const gains = T.expandDims(T.sub(T.pow(ratios, power), 1), 1);
    const coordinates = T.matmul(T.transpose(vectors), columns);
    return T.add(columns, T.matmul(vectors, T.mul(gains, coordinates)));
  },
);

/**
 * Multiplies by a power of the preconditioner Π ∝ I + S, in which every eigenvalue outside `spectrum`
 * is taken to equal the smallest inside it (Frangella et al., 2023). Without a spectrum, Π = I.
 */
export function nystromPreconditioner(
  spectrum: Eigendecomposition | undefined,
  power = -1,
): LinearMap {
  return (columns) => (spectrum ? applyPower(spectrum, power, columns) : columns);
}
