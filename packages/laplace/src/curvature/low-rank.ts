import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { collapse, times } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import { requireEntries, requireSide } from "../limits";
import type { Structure } from "./structure";
import { woodbury } from "./woodbury";

/** Directions that are followed beyond those kept, which speeds convergence. */
const SPARE = 10;

/** The leading eigenvectors of G within a basis, each times the root of its eigenvalue. */
const leading = T.jit((basis: Tensor, product: Tensor, rank: number) => {
  const { values, vectors } = T.eigh(T.matmul(T.transpose(basis), product));
  const scaled = T.mul(vectors, T.sqrt(T.maximum(values, 0)));
  return T.matmul(basis, T.slice(scaled, values.size - rank, values.size, 1));
});

/** The leading eigenpairs of G, by subspace iteration (Halko et al., 2011). Elsewhere the posterior is the prior. */
export function lowRankStructure(
  view: WeightView,
  options: { rank: number; passes: number },
): Structure {
  const { size, blocks, architecture } = view;
  const rank = Math.min(options.rank, size);
  const followed = Math.min(options.rank + SPARE, size);
  const cost = followed * blocks.reduce((sum, { outputs }) => sum + outputs, architecture.outputs);
  return {
    ...woodbury<Tensor>(view, {
      cross: (columns, jacobian, block) => times(jacobian, view.split(columns)[block]),
      apply: (columns, vector) => T.matmul(vector, columns),
    }),
    rowCost: { measuring: cost, predicting: cost },
    layout() {
      requireSide("The low-rank curvature's core", followed, "Lower structure.rank.");
      requireEntries(
        `${followed} directions among ${size} weights`,
        size * followed,
        'Lower structure.rank, or use structure: "kronecker".',
      );
      return { columns: [size, rank] };
    },
    summand({ factors }, basis) {
      const [rows, transposed] = T.vjp(
        (matrix: Tensor) => view.times(factors.map(collapse), matrix),
        basis as Tensor,
      );
      return { product: transposed(rows) };
    },
    *iterate(pass, earlier) {
      let basis = T.zeros([0]);
      let product = T.randomNormal(T.randomKey(0), [size, followed]);
      for (let left = followed === size ? 1 : options.passes; left > 0; left--) {
        basis = T.qr(product).q;
        ({ product } = yield* pass(basis));
        if (earlier)
          product = T.add(
            product,
            T.matmul(earlier.columns, T.matmul(T.transpose(earlier.columns), basis)),
          );
      }
      return { columns: leading(basis, product, rank) };
    },
    decompose: ({ columns }) => ({
      rows: columns,
      grams: view.perGroup(view.split(columns).map((part) => T.gram(T.transpose(part)))),
      priorScale: T.scalar(1),
    }),
  };
}
