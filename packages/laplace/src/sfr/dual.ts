// The sparse dual parameters, in whitened form: with L Lᵀ the kernel at the inducing points, a row's
// features are b = L⁻¹ k(Z, x). Summing b bᵀ, and not k kᵀ, keeps the condition number from being squared.
import type { Architecture, Weights } from "@fsvi/model";
import { chunksOf, folded, type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { fisherFactor, type Observer, residuals, type Rows } from "../curvature/directions";
import { added, collapse, kernelPerOutput, type Outer, total } from "../jacobian/factors";
import { WeightView } from "../jacobian/view";
import { requireEntries, requireSide } from "../limits";

/** Each has the outputs as its first axis. */
export interface Duals {
  /** Σ β b bᵀ. */
  readonly curvature: Tensor;
  /** Σ b (α + β f). */
  readonly target: Tensor;
  /** Σ b α. */
  readonly residual: Tensor;
}

export function requirePoints(architecture: Architecture, points: number): void {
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

/** The tangent kernel J Jᵀ of each output on its own, seen from the inducing points. */
export class InducingKernel {
  readonly rowCost: number;
  /** What the factorisation needed besides the jitter asked for. */
  readonly extraJitter: number;
  private readonly view: WeightView;
  private readonly anchors: Outer[];
  private readonly factor: Tensor;

  constructor(
    readonly architecture: Architecture,
    readonly weights: Weights,
    readonly points: Tensor,
    readonly jitter: number,
  ) {
    requirePoints(architecture, points.shape[0]);
    this.view = new WeightView(architecture);
    this.rowCost = this.view.rowCost + 4 * architecture.outputs * points.shape[0];
    this.anchors = T.jit(() => this.at(points).jacobian)();
    const factored = T.jit(() => {
      const kernel = between(this.anchors, this.anchors);
      return T.choleskyWithJitter(T.addDiagonal(kernel, T.mul(T.diagonal(kernel), jitter)));
    })();
    [this.factor, this.extraJitter] = [factored.factor, T.max(factored.jitter).item()];
  }

  at(x: Tensor): { output: Tensor; jacobian: Outer[] } {
    const { output, factors } = this.view.factors(this.weights, x);
    return { output, jacobian: factors.map(collapse) };
  }

  /** b for each row, as outputs × points × n. */
  features(jacobian: readonly Outer[]): Tensor {
    return T.solveTriangular(this.factor, between(this.anchors, jacobian));
  }

  /** L⁻ᵀ H L⁻¹ for a whitened curvature H: the curvature in the function's values at the points. */
  unwhitened(curvature: Tensor): Tensor {
    const inverse = T.solveTriangular(this.factor, T.eye(this.points.shape[0]));
    return T.matmul(T.transpose(inverse, [0, 2, 1]), T.matmul(curvature, inverse));
  }

  /** @param floor - The least β of a row. */
  *duals(observer: Observer, { x, y }: Rows, floor: number): Work<Duals> {
    const ofChunk = T.jit((rows: Tensor, targets: Tensor): Duals => {
      const { output: f, jacobian } = this.at(rows);
      const alpha = residuals(observer, f, targets);
      const beta = T.maximum(T.sum(T.square(fisherFactor(observer, f, targets)), 0), floor);
      const b = this.features(jacobian);
      const byRow = (values: Tensor) => T.mul(b, T.expandDims(T.transpose(values), 1));
      return {
        curvature: T.gram(byRow(T.sqrt(beta))),
        target: T.sum(byRow(T.add(alpha, T.mul(beta, f))), 2),
        residual: T.sum(byRow(alpha), 2),
      };
    });
    const chunk = (start: number, end: number) =>
      ofChunk(T.slice(x, start, end), T.cast(T.slice(y, start, end), "float64"));
    return yield* folded(
      "summing dual parameters",
      chunksOf(x.shape[0], this.rowCost),
      chunk,
      added,
    );
  }
}

export const between = (first: readonly Outer[], second: readonly Outer[]): Tensor =>
  total(first.map((own, i) => kernelPerOutput(own, second[i])));
