// The derivatives of the factorisations follow Giles (2008) and Murray (2016).
import { solveTriangular } from "../../ops/cholesky";
import { add, mul, neg, stopGradient, sub } from "../../ops/elementwise";
import { eye } from "../../ops/filled";
import { matmul, tril } from "../../ops/matrices";
import { sum } from "../../ops/reductions";
import { moveAxis, reshape, slice, transpose } from "../../ops/shaping";
import type { Tensor } from "../../tensor/tensor";
import { batchLeading } from "./batching";
import { addDeltas, type Rules } from "./rule";

const plusTranspose = (a: Tensor) => add(a, transpose(a));

/** Φ: the lower triangle with its diagonal halved. */
const halfLower = (a: Tensor) => mul(tril(a), sub(1, mul(eye(a.shape[a.rank - 1], a.dtype), 0.5)));

/** L⁻¹ S L⁻ᵀ of a symmetric S, or with `flip` L⁻ᵀ S L⁻¹. */
function solveBothSides(l: Tensor, s: Tensor, flip: boolean): Tensor {
  const solve = (b: Tensor) => solveTriangular(l, b, { transpose: flip });
  return solve(transpose(solve(s)));
}

/** Subtracts the first row of `b` from both, so that a large common offset cannot cancel digits. */
function centreRows([a, b]: readonly Tensor[]): Tensor[] {
  const origin = stopGradient(slice(b, 0, Math.min(1, b.shape[b.rank - 2]), -2));
  return origin.size === 0 ? [a, b] : [sub(a, origin), sub(b, origin)];
}

const rowSums = (a: Tensor) => sum(a, -1, { keepDims: true });

/** Applies a map of columns to a batch of matrices by laying them side by side. */
function applySideBySide(stack: Tensor, f: (wide: Tensor) => Tensor): Tensor {
  const [size, rows, columns] = stack.shape;
  const wide = f(reshape(moveAxis(stack, 0, 1), [rows, size * columns]));
  return moveAxis(reshape(wide, [wide.shape[0], size, columns]), 1, 0);
}

type MatrixPrimitive =
  "matmul" | "squaredDistance" | "cholesky" | "triangularSolve" | "choleskyInverse";

export const matrixRules: Rules<MatrixPrimitive> = {
  matmul: {
    jvp: ({ inputs: [a, b] }, [da, db]) => [addDeltas(da && matmul(da, b), db && matmul(a, db))],
    vjp({ inputs: [a, b] }, [g], wanted) {
      if (!g) return [];
      return [
        wanted[0] ? matmul(g, transpose(b)) : undefined,
        wanted[1] ? matmul(transpose(a), g) : undefined,
      ];
    },
    batch: (_, [a, b]) => [matmul(a.value, b.value)],
  },
  squaredDistance: {
    jvp({ inputs }, [da, db]) {
      const [a, b] = centreRows(inputs);
      const fromA = da && sub(rowSums(mul(a, da)), matmul(da, transpose(b)));
      const fromB = db && sub(transpose(rowSums(mul(b, db))), matmul(a, transpose(db)));
      return [mul(addDeltas(fromA, fromB) as Tensor, 2)];
    },
    vjp({ inputs }, [g]) {
      const [a, b] = centreRows(inputs);
      if (!g) return [];
      // The cotangent of aᵢ is 2 Σⱼ gᵢⱼ (aᵢ − bⱼ), and likewise for bⱼ.
      const combine = (weightSums: Tensor, rows: Tensor, weightedOthers: Tensor) =>
        mul(sub(mul(weightSums, rows), weightedOthers), 2);
      const ga = combine(rowSums(g), a, matmul(g, b));
      const columnSums = transpose(sum(g, -2, { keepDims: true }));
      const gb = combine(columnSums, b, transpose(matmul(transpose(a), g)));
      return [ga, gb];
    },
    batch: batchLeading,
  },
  cholesky: {
    // dL = L Φ(L⁻¹ dA L⁻ᵀ), of the symmetric part of dA.
    jvp({ outputs: [l] }, [da]) {
      if (!da) return [];
      const symmetric = mul(plusTranspose(da), 0.5);
      return [matmul(l, halfLower(solveBothSides(l, symmetric, false)))];
    },
    // The cotangent of A is L⁻ᵀ P L⁻¹, where P is the symmetric part of Φ(Lᵀ G).
    vjp({ outputs: [l] }, [g]) {
      if (!g) return [];
      const lower = halfLower(matmul(transpose(l), g));
      return [solveBothSides(l, mul(plusTranspose(lower), 0.5), true)];
    },
    batch: batchLeading,
  },
  triangularSolve: {
    // dX = L⁻¹ (dB − dL X).
    jvp({ inputs: [l], outputs: [x], params }, [dl, db]) {
      const matrixTerm = dl && neg(matmul(params.transpose ? transpose(tril(dl)) : tril(dl), x));
      return [solveTriangular(l, addDeltas(db, matrixTerm) as Tensor, params)];
    },
    vjp({ inputs: [l], outputs: [x], params }, [g]) {
      if (!g) return [];
      const gb = solveTriangular(l, g, { transpose: !params.transpose });
      const outer = params.transpose ? matmul(x, transpose(gb)) : matmul(gb, transpose(x));
      return [neg(tril(outer)), gb];
    },
    batch(node, [l, b], size) {
      if (l.batched || l.value.rank > 2) return batchLeading(node, [l, b], size);
      return [applySideBySide(b.value, (wide) => solveTriangular(l.value, wide, node.params))];
    },
  },
  choleskyInverse: {
    // With Y = (L Lᵀ)⁻¹: dY = −(Z + Zᵀ), where Z = L⁻ᵀ dLᵀ Y.
    jvp({ inputs: [l], outputs: [y] }, [dl]) {
      if (!dl) return [];
      const z = solveTriangular(l, matmul(transpose(tril(dl)), y), { transpose: true });
      return [neg(plusTranspose(z))];
    },
    vjp({ inputs: [l], outputs: [y] }, [g]) {
      if (!g) return [];
      const whitened = solveTriangular(l, plusTranspose(g));
      return [neg(tril(matmul(y, transpose(whitened))))];
    },
    batch: batchLeading,
  },
};
