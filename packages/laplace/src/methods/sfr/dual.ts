// The sparse dual parameters, in whitened form: with L Lᵀ the kernel at the inducing points, a row's
// features are b = L⁻¹ k(Z, x). Summing b bᵀ, and not k kᵀ, keeps the condition number from being squared.
import type { Architecture, Weights } from "@fsvi/model";
import { reduceChunks, splitIntoChunks, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { requireEntries, requireSide } from "../../common/limits";
import { addTrees } from "../../common/tensors";
import {
  fisherFactor,
  logLikelihoodGradient,
  type ObservationModel,
  type Rows,
} from "../../curvature/observation";
import { collapsePositions, type OuterProduct, tangentKernel } from "../../jacobian/factors";
import { WeightView } from "../../jacobian/view";

/**
 * Sums over the rows, where α and β are the gradient and curvature of the log likelihood at the
 * network's output f. Each has the outputs as its first axis.
 */
export interface Duals {
  /** Σ β b bᵀ. */
  readonly curvature: Tensor;
  /** Σ b (α + β f). */
  readonly target: Tensor;
  /** Σ b α. */
  readonly residual: Tensor;
}

/** Throws if this many inducing points would not fit in memory. */
export function requireInducingPoints(architecture: Architecture, points: number): void {
  const remedy = "Use fewer inducingPoints, or laplace.";
  requireSide("The kernel at the inducing points", points, remedy, 4096);
  requireEntries(
    `The kernels of ${architecture.outputs} outputs at ${points} inducing points`,
    architecture.outputs * points ** 2,
    remedy,
  );
  requireEntries(
    `The Jacobian's factors at ${points} inducing points`,
    points * new WeightView(architecture).rowCost,
    remedy,
  );
}

/** The tangent kernel J Jᵀ of each output on its own, projected on to the inducing points. */
export class InducingKernel {
  readonly rowCost: number;
  /** The jitter that the factorisation needed beyond that asked for. */
  readonly extraJitter: number;
  private readonly view: WeightView;
  private readonly pointJacobian: OuterProduct[];
  /** L, for each output. */
  private readonly factor: Tensor;

  constructor(
    readonly architecture: Architecture,
    readonly weights: Weights,
    readonly points: Tensor,
    readonly jitter: number,
  ) {
    requireInducingPoints(architecture, points.shape[0]);
    this.view = new WeightView(architecture);
    this.rowCost = this.view.rowCost + 4 * architecture.outputs * points.shape[0];
    this.pointJacobian = T.jit(() => this.linearize(points).jacobian)();
    const cholesky = T.jit(() => {
      const kernel = tangentKernel(this.pointJacobian, this.pointJacobian);
      return T.choleskyWithJitter(T.addDiagonal(kernel, T.mul(T.diagonal(kernel), jitter)));
    })();
    this.factor = cholesky.factor;
    this.extraJitter = T.max(cholesky.jitter).item();
  }

  linearize(x: Tensor): { output: Tensor; jacobian: OuterProduct[] } {
    const { output, factors } = this.view.computeFactors(this.weights, x);
    return { output, jacobian: factors.map(collapsePositions) };
  }

  /** b for each row, as outputs × points × n. */
  computeFeatures(jacobian: readonly OuterProduct[]): Tensor {
    return T.solveTriangular(this.factor, tangentKernel(this.pointJacobian, jacobian));
  }

  /** L⁻ᵀ H L⁻¹ for a whitened curvature H: the curvature in the function's values at the points. */
  unwhiten(curvature: Tensor): Tensor {
    const inverse = T.solveTriangular(this.factor, T.eye(this.points.shape[0]));
    return T.matmul(T.transpose(inverse, [0, 2, 1]), T.matmul(curvature, inverse));
  }

  /**
   * Sums the dual parameters of some rows, in one pass over them.
   *
   * @param curvatureFloor - The least β of a row.
   */
  *sumDuals(observation: ObservationModel, data: Rows, curvatureFloor: number): Work<Duals> {
    const sumChunk = T.jit((x: Tensor, y: Tensor): Duals => {
      const { output: f, jacobian } = this.linearize(x);
      const alpha = logLikelihoodGradient(observation, f, y);
      const beta = T.maximum(T.sum(T.square(fisherFactor(observation, f, y)), 0), curvatureFloor);
      const features = this.computeFeatures(jacobian);
      const scaleFeatures = (rowScales: Tensor) =>
        T.mul(features, T.expandDims(T.transpose(rowScales), 1));
      return {
        curvature: T.gram(scaleFeatures(T.sqrt(beta))),
        target: T.sum(scaleFeatures(T.add(alpha, T.mul(beta, f))), 2),
        residual: T.sum(scaleFeatures(alpha), 2),
      };
    });
    const sumRange = (start: number, end: number) =>
      sumChunk(T.slice(data.x, start, end), T.cast(T.slice(data.y, start, end), "float64"));
    const chunks = splitIntoChunks(data.x.shape[0], this.rowCost);
    return yield* reduceChunks("summing dual parameters", chunks, sumRange, addTrees);
  }
}
