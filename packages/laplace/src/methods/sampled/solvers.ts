// Three solvers for V = (I + Fᵀ F)⁻¹ (V₀ + Fᵀ Ξ), which for standard normal V₀ and Ξ is a draw of the posterior.
import { DivergenceError } from "@fsvi/model";
import { shuffleBatches, solveIteratively, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Key, LinearMap, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineVariant, variantOption } from "../../common/variant";
import { nystrom, nystromPreconditioner } from "../../linalg/nystrom";
import type { Features } from "./linear-model";

const columnNorms = T.jit((v: Tensor) => T.sqrt(T.sum(T.mul(v, v), 0)));

const iterationOptions = {
  tolerance: z
    .number()
    .positive()
    .default(1e-3)
    .describe("The relative residual at which a solve stops."),
  maxIterations: z.int().positive().default(200).describe("The most iterations of each solve."),
};

const solvers = z.discriminatedUnion("type", [
  defineVariant("cg", "Conjugate gradients over the weights.", iterationOptions),
  defineVariant(
    "matheron",
    "Conjugate gradients over the data, by Matheron's rule.",
    iterationOptions,
  ),
  defineVariant("sgd", "Sample-then-optimise, by stochastic gradient descent with momentum.", {
    steps: z.int().positive().default(500).describe("The gradient steps of each solve."),
    batchSize: z.int().positive().default(256).describe("The rows in each batch."),
    stepSize: z
      .number()
      .positive()
      .default(0.1)
      .describe(
        "The first step size, as a share of the largest stable one. It falls linearly to 0.",
      ),
    loss: z
      .enum(["proposed", "standard"])
      .default("proposed")
      .describe(
        "The loss of Antorán et al., which moves the random targets into the prior's term so that batches are less noisy; or the standard one.",
      ),
  }),
]);

export const solverOption = variantOption(solvers)
  .prefault("cg")
  .describe(
    "cg and matheron solve over the weights and over the data (`tolerance`, `maxIterations`). sgd samples and then optimises on batches (`steps`, `batchSize`, `loss`, and `stepSize` as a share of the largest stable one).",
  );

export type Solver = z.output<typeof solvers>;

export interface LinearSystem {
  /** V₀, as weights × columns. */
  readonly prior: Tensor;
  /** Ξ, as the rows of F × columns. */
  readonly targets: Tensor;
  /** A first guess at V. Matheron's rule needs none. */
  readonly initial: Tensor;
}

export interface Solution {
  readonly solution: Tensor;
  /** The largest relative residual of any column. */
  readonly residual: number;
}

/** F Fᵀ U. */
function multiplyKernel(features: Features, columns: Tensor): Tensor {
  return features.multiply(features.multiplyTransposed(columns));
}

/** (I + Fᵀ F) V. */
function multiplyPrecision(features: Features, columns: Tensor): Tensor {
  return T.add(columns, features.multiplyGram(columns));
}

/** V₀ + Fᵀ Ξ. */
function computeRightSide(features: Features, { prior, targets }: LinearSystem): Tensor {
  return T.add(prior, features.multiplyTransposed(targets));
}

/** The leading eigenpairs of Fᵀ F or of F Fᵀ, whichever the solver works with, for its preconditioner. */
export function estimateSpectrum(
  features: Features,
  solver: Solver,
  rank: number,
  key: Key,
): Eigendecomposition | undefined {
  if (rank === 0) return undefined;
  return solver.type === "matheron"
    ? nystrom((columns) => multiplyKernel(features, columns), features.rows, rank, key)
    : nystrom(features.multiplyGram, features.size, rank, key);
}

const POWER_ITERATIONS = 20;

/**
 * The largest eigenvalue that power iteration meets in the curvature of batches. A batch can be much
 * steeper than the whole data, and it is the steps on batches that must not overshoot.
 */
function estimateMaxCurvature(
  applyCurvature: (batch: Tensor, vector: Tensor) => Tensor,
  nextBatch: () => Tensor,
  initialProbe: Tensor,
): number {
  const iterateTwice = T.jit((batch: Tensor, start: Tensor) => {
    const iterate = (vector: Tensor) => applyCurvature(batch, T.div(vector, columnNorms(vector)));
    return iterate(iterate(start));
  });
  let probe = initialProbe;
  let maxCurvature = 0;
  for (let i = 0; i < POWER_ITERATIONS; i++) {
    probe = iterateTwice(nextBatch(), probe);
    maxCurvature = Math.max(maxCurvature, columnNorms(probe).item());
  }
  return maxCurvature;
}

const MOMENTUM = 0.9;

/** A relative residual from this size up means that the descent has diverged. */
const MAX_RESIDUAL = 1e3;

/** Preconditioned stochastic gradient descent with Nesterov momentum. */
function* solveBySgd(
  features: Features,
  dataRows: number,
  system: LinearSystem,
  { steps, batchSize, stepSize, loss }: Solver & { type: "sgd" },
  precondition: LinearMap,
  key: Key,
): Work<Solution> {
  const [orderKey, powerKey] = T.splitKey(key);
  const allRows = Int32Array.from({ length: dataRows }, (_, i) => i);
  const batches = shuffleBatches(allRows, batchSize, orderKey);
  const nextBatch = (): Tensor => batches.next().value;

  /** An unbiased estimate of V + Fᵀ (F V − Ξ). */
  function estimateGradient(batch: Tensor, columns: Tensor, targets?: Tensor): Tensor {
    // A row i that pads the last batch is given as −1 − i. Those rows are random, so they may count like the rest.
    const indices = T.maximum(batch, T.sub(-1, batch));
    const rowWeights = T.full(batch.shape, dataRows / batch.size);
    return T.add(columns, features.batchGradient(indices, rowWeights, columns, targets));
  }

  const maxCurvature = estimateMaxCurvature(
    (batch, vector) => precondition(estimateGradient(batch, vector)),
    nextBatch,
    T.randomNormal(powerKey, [features.size, 1]),
  );

  const rightSide = computeRightSide(features, system);
  const optimizer = T.stateful(
    (state, batch: Tensor, learningRate: Tensor) => {
      const gradient =
        loss === "proposed"
          ? T.sub(estimateGradient(batch, state.solution), rightSide)
          : T.sub(estimateGradient(batch, state.solution, system.targets), system.prior);
      const direction = precondition(gradient);
      const velocity = T.add(T.mul(state.velocity, MOMENTUM), direction);
      const lookAhead = T.add(direction, T.mul(velocity, MOMENTUM));
      return [{ solution: T.sub(state.solution, T.mul(lookAhead, learningRate)), velocity }, null];
    },
    { solution: system.initial, velocity: T.zerosLike(system.initial) },
  );
  for (let step = 0; step < steps; step++) {
    yield { phase: "solving", step, steps };
    const learningRate = (stepSize / maxCurvature) * (1 - step / steps);
    optimizer.step(nextBatch(), T.scalar(learningRate));
  }

  const { solution } = optimizer.state();
  const errorNorms = columnNorms(T.sub(multiplyPrecision(features, solution), rightSide));
  const residual = T.max(T.div(errorNorms, T.maximum(columnNorms(rightSide), 1e-300))).item();
  if (Number.isNaN(residual) || residual >= MAX_RESIDUAL) {
    throw new DivergenceError(steps, `the solver's residual is ${residual.toPrecision(2)}`);
  }
  return { solution, residual };
}

/** @param dataRows - How many rows the data have. */
export function* solveSystem(
  features: Features,
  dataRows: number,
  system: LinearSystem,
  solver: Solver,
  spectrum: Eigendecomposition | undefined,
  key: Key,
): Work<Solution> {
  const { prior, targets, initial } = system;
  const precondition = nystromPreconditioner(spectrum);
  switch (solver.type) {
    case "sgd":
      return yield* solveBySgd(features, dataRows, system, solver, precondition, key);
    case "cg": {
      const apply = (columns: Tensor) => multiplyPrecision(features, columns);
      const rightSide = computeRightSide(features, system);
      return yield* solveIteratively(apply, rightSide, {
        ...solver,
        preconditioner: precondition,
        initial,
      });
    }
    case "matheron": {
      // V = V₀ + Fᵀ (I + F Fᵀ)⁻¹ (Ξ − F V₀).
      const apply = (columns: Tensor) => T.add(columns, multiplyKernel(features, columns));
      const rightSide = T.sub(targets, features.multiply(prior));
      const { solution, residual } = yield* solveIteratively(apply, rightSide, {
        ...solver,
        preconditioner: precondition,
      });
      return { solution: T.add(prior, features.multiplyTransposed(solution)), residual };
    }
  }
}
