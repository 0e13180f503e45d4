// The derivatives of the factorisations follow Giles (2008) and Murray (2016).
import { solveTriangular } from "../../ops/cholesky";
import { add, mul, neg, stopGradient, sub } from "../../ops/elementwise";
import { eye } from "../../ops/filled";
import { matmul, tril } from "../../ops/matrices";
import { sum } from "../../ops/reductions";
import { moveAxis, reshape, slice, transpose } from "../../ops/shaping";
import type { Tensor } from "../../tensor/tensor";
import { batchLeading } from "./batching";
import { addDeltas, type Rules } from "./rules";

const plusTranspose = (a: Tensor) => add(a, transpose(a));

/** Φ: the lower triangle with its diagonal halved. */
const halfLower = (a: Tensor) => mul(tril(a), sub(1, mul(eye(a.shape[a.rank - 1], a.dtype), 0.5)));

/** L⁻¹ S L⁻ᵀ of a symmetric S, or with `flip` L⁻ᵀ S L⁻¹. */
function sandwich(l: Tensor, s: Tensor, flip: boolean): Tensor {
  const solve = (b: Tensor) => solveTriangular(l, b, { transpose: flip });
  return solve(transpose(solve(s)));
}

/** Both sets of rows measured from one of them, so that a large offset cannot cancel digits. */
function centred([a, b]: readonly Tensor[]): Tensor[] {
  const origin = stopGradient(slice(b, 0, Math.min(1, b.shape[b.rank - 2]), -2));
  return origin.size === 0 ? [a, b] : [sub(a, origin), sub(b, origin)];
}

const rowSums = (a: Tensor) => sum(a, -1, { keepDims: true });

/** Applies a map of columns to a batch of matrices by laying them side by side. */
function sideBySide(stack: Tensor, f: (wide: Tensor) => Tensor): Tensor {
  const [size, rows, columns] = stack.shape;
  const wide = f(reshape(moveAxis(stack, 0, 1), [rows, size * columns]));
  return moveAxis(reshape(wide, [wide.shape[0], size, columns]), 1, 0);
}

type Names = "matmul" | "squaredDistance" | "cholesky" | "triangularSolve" | "choleskyInverse";

export const matrixRules: Rules<Names> = {
  matmul: {
    jvp: ({ inputs: [a, b] }, [da, db]) => [addDeltas(da && matmul(da, b), db && matmul(a, db))],
    vjp: ({ inputs: [a, b] }, [g], wanted) => [
      wanted[0] ? g && matmul(g, transpose(b)) : undefined,
      wanted[1] ? g && matmul(transpose(a), g) : undefined,
    ],
    batch: (_, [a, b]) => [matmul(a.value, b.value)],
  },
  squaredDistance: {
    jvp({ inputs }, [da, db]) {
      const [a, b] = centred(inputs);
      const fromA = da && sub(rowSums(mul(a, da)), matmul(da, transpose(b)));
      const fromB = db && sub(transpose(rowSums(mul(b, db))), matmul(a, transpose(db)));
      return [mul(addDeltas(fromA, fromB) as Tensor, 2)];
    },
    vjp({ inputs }, [g]) {
      const [a, b] = centred(inputs);
      const pull = (totals: Tensor, own: Tensor, others: Tensor) =>
        mul(sub(mul(totals, own), others), 2);
      if (!g) return [];
      return [
        pull(rowSums(g), a, matmul(g, b)),
        pull(transpose(sum(g, -2, { keepDims: true })), b, transpose(matmul(transpose(a), g))),
      ];
    },
    batch: batchLeading,
  },
  cholesky: {
    jvp: ({ outputs: [l] }, [da]) => [
      da && matmul(l, halfLower(sandwich(l, mul(plusTranspose(da), 0.5), false))),
    ],
    vjp: ({ outputs: [l] }, [g]) => [
      g && sandwich(l, mul(plusTranspose(halfLower(matmul(transpose(l), g))), 0.5), true),
    ],
    batch: batchLeading,
  },
  triangularSolve: {
    jvp({ inputs: [l], outputs: [x], params }, [dl, db]) {
      const moved = dl && neg(matmul(params.transpose ? transpose(tril(dl)) : tril(dl), x));
      return [solveTriangular(l, addDeltas(db, moved) as Tensor, params)];
    },
    vjp({ inputs: [l], outputs: [x], params }, [g]) {
      if (!g) return [];
      const back = solveTriangular(l, g, { transpose: !params.transpose });
      const outer = params.transpose ? matmul(x, transpose(back)) : matmul(back, transpose(x));
      return [neg(tril(outer)), back];
    },
    batch(node, [l, b], size) {
      if (l.batched || l.value.rank > 2) return batchLeading(node, [l, b], size);
      return [sideBySide(b.value, (wide) => solveTriangular(l.value, wide, node.params))];
    },
  },
  choleskyInverse: {
    // With Y = (L Lᵀ)⁻¹: dY = −(Z + Zᵀ), where Z = L⁻ᵀ dLᵀ Y.
    jvp: ({ inputs: [l], outputs: [y] }, [dl]) => [
      dl &&
        neg(plusTranspose(solveTriangular(l, matmul(transpose(tril(dl)), y), { transpose: true }))),
    ],
    vjp: ({ inputs: [l], outputs: [y] }, [g]) => [
      g && neg(tril(matmul(y, transpose(solveTriangular(l, plusTranspose(g)))))),
    ],
    batch: batchLeading,
  },
};
