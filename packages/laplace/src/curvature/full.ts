import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { requireSide } from "../common/limits";
import { collapsePositions, expandJacobian } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import { factorCapacitance } from "../linalg/woodbury";
import type { Structure } from "./structure";

interface FullCovariance {
  /** A, upper triangular, with A Aᵀ = Σ. */
  readonly root: Tensor;
  readonly logDetRatio: Tensor;
}

/** All of G. For P weights it costs P² a row, and P³ for each value of the prior. */
export function fullStructure(view: WeightView): Structure<Tensor, FullCovariance> {
  const { size, architecture, blocks } = view;
  const maxOutputs = Math.max(
    architecture.outputs,
    ...blocks.filter(({ inputs }) => inputs > 1).map(({ outputs }) => outputs),
  );
  return {
    rowCost: { measuring: architecture.outputs * size, predicting: maxOutputs * size },
    layout() {
      requireSide(
        "The full curvature",
        size,
        'Use structure: "kronecker", or "gp", which is as exact and grows with the rows instead.',
      );
      return { matrix: [size, size] };
    },
    sumChunk({ factors }) {
      const blockRows = factors.map((block) => expandJacobian(collapsePositions(block)));
      const rows = T.reshape(T.concat(blockRows, 2), [-1, size]);
      return { matrix: T.gram(T.transpose(rows)) };
    },
    decompose: ({ matrix }) => matrix,
    // Σ = D^(−½) (I + gain · D^(−½) G D^(−½))⁻¹ D^(−½), and the matrix in the middle is safe to factor.
    invert(matrix, { logPrecision, logGain }) {
      const priorDeviations = view.expandToWeights(T.exp(T.mul(logPrecision, -0.5)));
      const scales = T.mul(priorDeviations, T.exp(T.mul(logGain, 0.5)));
      const whitened = T.mul(T.mul(matrix, scales), T.expandDims(scales, 1));
      const { factor, logDetRatio } = factorCapacitance(whitened);
      const root = T.transpose(T.solveTriangular(factor, T.mul(T.eye(size), priorDeviations)));
      return { root, logDetRatio };
    },
    logDetRatio: (covariance) => covariance.logDetRatio,
    outputCovariance: (_, { root }, factors) =>
      T.gram(view.multiplyMatrix(factors.map(collapsePositions), root)),
    noiseSize: () => size,
    applyRoot: (_, { root }, z) => T.matmul(root, z),
  };
}
