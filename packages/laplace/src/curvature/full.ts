import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { collapse, expand } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import { requireSide } from "../limits";
import type { Structure } from "./structure";

/** Rounding can leave a Gram matrix indefinite by about this share of its diagonal. */
const ROUNDING = 1e-13;

/** I + M for a Gram matrix M, factored. Its eigenvalues are at least 1, so it needs no jitter. */
export function factorShifted(matrix: Tensor): { factor: Tensor; logDetRatio: Tensor } {
  const guard = T.mul(T.stopGradient(T.diagonal(matrix)), ROUNDING);
  const factored = T.factorize(T.addDiagonal(matrix, T.add(guard, 1)), { maxJitter: 0 });
  return { factor: factored.factor, logDetRatio: factored.logDet() };
}

interface Solved {
  /** A, upper triangular, with A Aᵀ = Σ. */
  readonly root: Tensor;
  readonly logDetRatio: Tensor;
}

/** All of G. For P weights it costs P² a row, and P³ for each value of the prior. */
export function fullStructure(view: WeightView): Structure<Tensor, Solved> {
  const { size, architecture, blocks } = view;
  const widest = Math.max(
    architecture.outputs,
    ...blocks.map(({ inputs, outputs }) => (inputs > 1 ? outputs : 0)),
  );
  return {
    rowCost: { measuring: architecture.outputs * size, predicting: widest * size },
    layout() {
      requireSide(
        "The full curvature",
        size,
        'Use structure: "kronecker", or "gp", which is as exact and grows with the rows instead.',
      );
      return { matrix: [size, size] };
    },
    summand({ factors }) {
      const rows = T.concat(
        factors.map((own) => expand(collapse(own))),
        2,
      );
      return { matrix: T.gram(T.transpose(T.reshape(rows, [-1, size]))) };
    },
    decompose: ({ matrix }) => matrix,
    solve(matrix, { logPrecision, logGain }) {
      const deviations = view.perWeight(T.exp(T.mul(logPrecision, -0.5)));
      const scales = T.mul(deviations, T.exp(T.mul(logGain, 0.5)));
      const { factor, logDetRatio } = factorShifted(
        T.mul(T.mul(matrix, scales), T.expandDims(scales, 1)),
      );
      return {
        root: T.transpose(T.solveTriangular(factor, T.mul(T.eye(size), deviations))),
        logDetRatio,
      };
    },
    logDetRatio: (solved) => solved.logDetRatio,
    covariance: (_, { root }, factors) => T.gram(view.times(factors.map(collapse), root)),
    noiseSize: () => size,
    root: (_, { root }, z) => T.matmul(root, z),
  };
}
