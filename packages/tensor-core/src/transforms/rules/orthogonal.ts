// The derivatives follow Giles (2008) for eigenvalues, and Walter and Lehmann (2018) for QR.
import { solveTriangular } from "../../ops/cholesky";
import { add, div, equal, mul, neg, sub, where } from "../../ops/elementwise";
import { eye } from "../../ops/filled";
import { diagonal, matmul, tril } from "../../ops/matrices";
import { expandDims, transpose } from "../../ops/shaping";
import type { Tensor } from "../../tensor/tensor";
import { batchLeading } from "./batching";
import { addDeltas, type Rules } from "./rule";

const symmetric = (a: Tensor) => mul(add(a, transpose(a)), 0.5);

/** Divides entry (i, j) by λⱼ − λᵢ, and gives 0 where that is 0. */
function overGaps(a: Tensor, values: Tensor): Tensor {
  const gaps = sub(expandDims(values, -2), expandDims(values, -1));
  const tied = equal(gaps, 0);
  return where(tied, 0, div(a, where(tied, 1, gaps)));
}

/** X R⁻¹, or with `flip` X R⁻ᵀ. */
const divided = (x: Tensor, r: Tensor, flip: boolean) =>
  transpose(solveTriangular(r, transpose(x), { upper: true, transpose: !flip }));

export const orthogonalRules: Rules<"eigh" | "qr"> = {
  eigh: {
    jvp({ outputs: [values, vectors] }, [da]) {
      const rotated = matmul(transpose(vectors), matmul(symmetric(da as Tensor), vectors));
      return [diagonal(rotated), matmul(vectors, overGaps(rotated, values))];
    },
    vjp({ outputs: [values, vectors] }, [gValues, gVectors]) {
      const identity = eye(values.shape[values.rank - 1], values.dtype);
      const rotated = addDeltas(
        gValues && mul(identity, expandDims(gValues, -2)),
        gVectors && overGaps(matmul(transpose(vectors), gVectors), values),
      );
      return [rotated && matmul(vectors, matmul(symmetric(rotated), transpose(vectors)))];
    },
    batch: batchLeading,
  },
  qr: {
    // Qᵀ dA R⁻¹ is the antisymmetric Qᵀ dQ plus the upper-triangular dR R⁻¹.
    jvp({ outputs: [q, r] }, [da]) {
      const moved = divided(da as Tensor, r, false);
      const both = matmul(transpose(q), moved);
      const upper = add(sub(both, tril(both)), transpose(tril(both)));
      return [sub(moved, matmul(q, upper)), matmul(upper, r)];
    },
    vjp({ outputs: [q, r] }, [gq, gr]) {
      const upper = addDeltas(
        gr && matmul(gr, transpose(r)),
        gq && neg(matmul(transpose(q), gq)),
      ) as Tensor;
      const both = add(sub(upper, tril(upper)), tril(transpose(upper)));
      return [divided(addDeltas(gq, matmul(q, both)) as Tensor, r, true)];
    },
    batch: batchLeading,
  },
};
