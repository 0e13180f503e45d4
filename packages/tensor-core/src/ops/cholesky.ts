// Factorisations and solves. Each works on the last two axes, and broadcasts over the others.
import { checkFlag, checkOptionKeys, formatValue } from "../checks";
import { NumericalError } from "../errors";
import { traceAndRun } from "../graph/execute";
import { bind, bindAll } from "../graph/graph";
import { checkTensor, type Tensor } from "../tensor/tensor";
import { customAdjoint } from "../transforms/custom-adjoint";
import { add, log, mul, stopGradient } from "./elementwise";
import { alignStacks, diagonal, matmul } from "./matrices";
import { sum } from "./reductions";
import { concat, expandDims, reshape, squeeze, transpose } from "./shaping";

/**
 * The lower-triangular L with L Lᵀ = A, of the symmetric part of `a`. Costs n³/3 operations.
 *
 * @throws {@link NotPositiveDefiniteError} with the failing pivot. No jitter is added: for that,
 * use {@link choleskyWithJitter}.
 * @throws {@link NonFiniteError} if `a` holds NaN or an infinity.
 */
export function cholesky(a: Tensor): Tensor {
  return traceAndRun(() =>
    bind("cholesky", [checkTensor(a, "The operand of cholesky")], { jitters: [0] }),
  );
}

/** What {@link choleskyWithJitter} returns. */
export interface JitteredCholesky {
  /** L, with L Lᵀ = A + jitter · mean(diag A) · I. */
  factor: Tensor;
  /** The relative jitter that each matrix needed: 0, or a power of ten. */
  jitter: Tensor;
}

/**
 * As {@link cholesky}, but a matrix that fails is tried again with more on its diagonal, in powers
 * of ten times its mean diagonal: from 1e-12 in float64 and 1e-6 in float32, up to `maxJitter`
 * (by default 1e-6 and 1e-3). Derivatives treat what was added as a constant.
 */
export function choleskyWithJitter(
  a: Tensor,
  options: {
    /** The largest relative jitter to try, from 0 to 1. Defaults to 1e-6, and to 1e-3 in float32. */
    maxJitter?: number;
  } = {},
): JitteredCholesky {
  const isFloat32 = checkTensor(a, "The operand of choleskyWithJitter").dtype === "float32";
  checkOptionKeys("choleskyWithJitter or factorize", options, ["maxJitter"]);
  const { maxJitter = isFloat32 ? 1e-3 : 1e-6 } = options;
  if (!(Number.isFinite(maxJitter) && maxJitter >= 0 && maxJitter <= 1)) {
    throw new NumericalError(
      `maxJitter is relative and must be from 0 to 1, not ${formatValue(maxJitter)}.`,
    );
  }
  const jitters = [0];
  for (let power = isFloat32 ? -6 : -12; Number(`1e${power}`) <= maxJitter; power++) {
    jitters.push(Number(`1e${power}`));
  }
  return traceAndRun(() => {
    const [factor, jitter] = bindAll("cholesky", [a], { jitters });
    return { factor, jitter };
  });
}

/** Options of {@link solveTriangular}. */
export interface SolveOptions {
  /** Solves with the transpose of the matrix. Defaults to false. */
  transpose?: boolean;
  /** The matrix is upper triangular. Defaults to false. */
  upper?: boolean;
}

/**
 * Solves L X = B for a vector or matrix `b`, reading only one triangle of `matrix`: the lower,
 * unless told otherwise. Costs n² operations a column.
 */
export function solveTriangular(matrix: Tensor, b: Tensor, options: SolveOptions = {}): Tensor {
  checkOptionKeys("solveTriangular", options, ["transpose", "upper"]);
  const { transpose: flip = false, upper = false } = options;
  checkFlag("solveTriangular", "transpose", flip);
  checkFlag("solveTriangular", "upper", upper);
  return traceAndRun(() => {
    if (b.rank === 1) return squeeze(solveTriangular(matrix, expandDims(b, 1), options), -1);
    const operands = alignStacks("solveTriangular", upper ? transpose(matrix) : matrix, b);
    return bind("triangularSolve", operands, { transpose: flip !== upper });
  });
}

/** A⁻¹ B, from the Cholesky factor of A. */
export function choleskySolve(factor: Tensor, b: Tensor): Tensor {
  return traceAndRun(() => {
    if (b.rank === 1) return squeeze(choleskySolve(factor, expandDims(b, 1)), -1);
    return solveTriangular(factor, solveTriangular(factor, b), { transpose: true });
  });
}

/** A⁻¹, from the Cholesky factor of A. Costs 2n³/3 operations. */
export function choleskyInverse(factor: Tensor): Tensor {
  return traceAndRun(() =>
    bind("choleskyInverse", [checkTensor(factor, "The operand of choleskyInverse")], {}),
  );
}

/** A positive-definite matrix, factored once, as {@link factorize} returns it. */
export interface Factorization extends JitteredCholesky {
  /** log det A. */
  logDet(): Tensor;
  /** A⁻¹ B, for a vector or matrix. */
  solve(b: Tensor): Tensor;
  /** A⁻¹. */
  inverse(): Tensor;
}

/**
 * Factors a symmetric positive-definite matrix as {@link choleskyWithJitter} does. The results
 * have closed-form derivatives in A (Giles, 2008), such as d log det A = tr(A⁻¹ dA), which cost
 * about a quarter of differentiating through the factor.
 */
export function factorize(
  a: Tensor,
  options: {
    /** The largest relative jitter to try, from 0 to 1. Defaults to 1e-6, and to 1e-3 in float32. */
    maxJitter?: number;
  } = {},
): Factorization {
  const factored = choleskyWithJitter(a, options);
  return {
    ...factored,
    logDet: () => computeLogDet(a, factored.factor),
    solve: (b) => solveWithFactor(a, factored.factor, b),
    inverse: () => computeInverse(a, factored.factor),
  };
}

/** log det A of a symmetric positive-definite matrix. Throws as {@link cholesky} does. */
export function logDet(a: Tensor): Tensor {
  return traceAndRun(() => factorize(a, { maxJitter: 0 }).logDet());
}

// Below, the factor is only a cache of A, so derivatives flow to A and not to the factor.

function computeLogDet(matrix: Tensor, factor: Tensor): Tensor {
  return customAdjoint(
    [matrix, stopGradient(factor)],
    ([, l]) => mul(sum(log(diagonal(l)), -1), 2),
    ([a, l], _, g) => [mul(reshape(g, [...g.shape, 1, 1]), computeInverse(a, l))],
  );
}

function computeInverse(matrix: Tensor, factor: Tensor): Tensor {
  return customAdjoint(
    [matrix, stopGradient(factor)],
    ([, l]) => choleskyInverse(l),
    (_, inverse, g) => [matmul(matmul(inverse, mul(add(g, transpose(g)), -0.5)), inverse)],
  );
}

function solveWithFactor(matrix: Tensor, factor: Tensor, rightSide: Tensor): Tensor {
  return traceAndRun(() => {
    if (rightSide.rank === 1)
      return squeeze(solveWithFactor(matrix, factor, expandDims(rightSide, 1)), -1);
    return customAdjoint(
      [...alignStacks("solve", matrix, rightSide), stopGradient(factor)],
      ([, b, l]) => choleskySolve(l, b),
      ([a, , l], x, g) => {
        const gb = solveWithFactor(a, l, g);
        // −(gb xᵀ + x gbᵀ) / 2 as one product, which spares a pass over a transposed n × n.
        const left = mul(concat([gb, x], -1), -0.5);
        const right = transpose(concat([x, gb], -1));
        return [matmul(left, right), gb];
      },
    );
  });
}
