// The derivatives follow Giles (2008) for eigenvalues, and Walter and Lehmann (2018) for QR.
import { solveTriangular } from "../../ops/cholesky";
import { add, div, equal, mul, neg, sub, where } from "../../ops/elementwise";
import { eye } from "../../ops/filled";
import { diagonal, matmul, tril } from "../../ops/matrices";
import { expandDims, transpose } from "../../ops/shaping";
import type { Tensor } from "../../tensor/tensor";
import { batchLeading } from "./batching";
import { addDeltas, type Rules } from "./rule";

const symmetrize = (a: Tensor) => mul(add(a, transpose(a)), 0.5);

/** Divides entry (i, j) by λⱼ − λᵢ, and gives 0 where that is 0. */
function divideByEigengaps(a: Tensor, values: Tensor): Tensor {
  const gaps = sub(expandDims(values, -2), expandDims(values, -1));
  const tied = equal(gaps, 0);
  return where(tied, 0, div(a, where(tied, 1, gaps)));
}

/** X R⁻¹, or with `flip` X R⁻ᵀ. */
const solveOnRight = (x: Tensor, r: Tensor, flip: boolean) =>
  transpose(solveTriangular(r, transpose(x), { upper: true, transpose: !flip }));

export const orthogonalRules: Rules<"eigh" | "qr"> = {
  eigh: {
    jvp({ outputs: [values, vectors] }, [da]) {
      const rotated = matmul(transpose(vectors), matmul(symmetrize(da as Tensor), vectors));
      return [diagonal(rotated), matmul(vectors, divideByEigengaps(rotated, values))];
    },
    vjp({ outputs: [values, vectors] }, [gValues, gVectors]) {
      const identity = eye(values.shape[values.rank - 1], values.dtype);
      const rotated = addDeltas(
        gValues && mul(identity, expandDims(gValues, -2)),
        gVectors && divideByEigengaps(matmul(transpose(vectors), gVectors), values),
      );
      return [rotated && matmul(vectors, matmul(symmetrize(rotated), transpose(vectors)))];
    },
    batch: batchLeading,
  },
  qr: {
    // Qᵀ dA R⁻¹ is the antisymmetric Qᵀ dQ plus the upper-triangular dR R⁻¹.
    jvp({ outputs: [q, r] }, [da]) {
      const tangentOverR = solveOnRight(da as Tensor, r, false);
      const projected = matmul(transpose(q), tangentOverR);
      const upper = add(sub(projected, tril(projected)), transpose(tril(projected)));
      return [sub(tangentOverR, matmul(q, upper)), matmul(upper, r)];
    },
    vjp({ outputs: [q, r] }, [gq, gr]) {
      const upper = addDeltas(
        gr && matmul(gr, transpose(r)),
        gq && neg(matmul(transpose(q), gq)),
      ) as Tensor;
      const projected = add(sub(upper, tril(upper)), tril(transpose(upper)));
      return [solveOnRight(addDeltas(gq, matmul(q, projected)) as Tensor, r, true)];
    },
    batch: batchLeading,
  },
};
