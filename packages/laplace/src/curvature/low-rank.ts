import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { requireEntries, requireSide } from "../common/limits";
import { collapsePositions, multiplyJacobian } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import type { Structure } from "./structure";
import { thinPosterior } from "./thin";

/** Directions that are iterated beyond those kept, which speeds convergence. */
const OVERSAMPLING = 10;

/** From a basis Q and G Q: the leading eigenvectors of G within Q, each times the root of its eigenvalue. */
const extractLeadingColumns = T.jit((basis: Tensor, product: Tensor, rank: number) => {
  const { values, vectors } = T.eigh(T.matmul(T.transpose(basis), product));
  const scaled = T.mul(vectors, T.sqrt(T.maximum(values, 0)));
  return T.matmul(basis, T.slice(scaled, values.size - rank, values.size, 1));
});

/**
 * The leading eigenpairs of G, by subspace iteration (Halko et al., 2011). In all other directions
 * the posterior is the prior.
 */
export function lowRankStructure(
  view: WeightView,
  options: { rank: number; passes: number },
): Structure {
  const { size, blocks, architecture } = view;
  const rank = Math.min(options.rank, size);
  const basisSize = Math.min(options.rank + OVERSAMPLING, size);
  // A basis of the whole space is exact at once.
  const passes = basisSize === size ? 1 : options.passes;
  const cost = basisSize * blocks.reduce((sum, { outputs }) => sum + outputs, architecture.outputs);
  return {
    ...thinPosterior<Tensor>(view, {
      crossKernel: (columns, jacobian, block) =>
        multiplyJacobian(jacobian, view.split(columns)[block]),
      multiply: (columns, vector) => T.matmul(vector, columns),
    }),
    rowCost: { measuring: cost, predicting: cost },
    layout() {
      requireSide("The low-rank curvature's core", basisSize, "Lower structure.rank.");
      requireEntries(
        `${basisSize} directions among ${size} weights`,
        size * basisSize,
        'Lower structure.rank, or use structure: "kronecker".',
      );
      return { columns: [size, rank] };
    },
    // G Q = Uᵀ (U Q).
    sumChunk({ factors }, basis) {
      const multiply = (matrix: Tensor) =>
        view.multiplyMatrix(factors.map(collapsePositions), matrix);
      const [projection, multiplyTransposed] = T.vjp(multiply, basis as Tensor);
      return { product: multiplyTransposed(projection) };
    },
    *runPasses(runPass, earlier) {
      let basis = T.zeros([0]);
      let product = T.randomNormal(T.randomKey(0), [size, basisSize]);
      for (let pass = 0; pass < passes; pass++) {
        basis = T.qr(product).q;
        product = (yield* runPass(basis)).product;
        if (earlier) {
          const { columns } = earlier;
          product = T.add(product, T.matmul(columns, T.matmul(T.transpose(columns), basis)));
        }
      }
      return { columns: extractLeadingColumns(basis, product, rank) };
    },
    decompose: ({ columns }) => ({
      root: columns,
      grams: view.sumByGroup(view.split(columns).map((part) => T.gram(T.transpose(part)))),
      precisionScale: T.scalar(1),
    }),
  };
}
