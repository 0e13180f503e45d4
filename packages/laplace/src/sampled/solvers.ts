// Three routes to V = (I + Fᵀ F)⁻¹ (V₀ + Fᵀ Ξ), which for standard normal V₀ and Ξ is a draw of the posterior.
import { DivergenceError } from "@fsvi/model";
import { count, lengths, positive, shuffledBatches, solve, type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Key, LinearMap, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { nystrom, preconditioner } from "../products/low-rank";
import { variant } from "../variant";
import type { Features } from "./features";

const iterative = { tolerance: positive.default(1e-3), maxIterations: count.default(200) };

const solvers = z.discriminatedUnion("type", [
  z.strictObject({ type: z.literal("cg"), ...iterative }),
  z.strictObject({ type: z.literal("matheron"), ...iterative }),
  z.strictObject({
    type: z.literal("sgd"),
    steps: count.default(500),
    batchSize: count.default(256),
    stepSize: positive.default(0.1),
    loss: z.enum(["proposed", "standard"]).default("proposed"),
  }),
]);

export const solverOption = variant(solvers)
  .prefault("cg")
  .describe(
    "cg and matheron solve over the weights and over the data (`tolerance`, `maxIterations`). sgd samples and then optimises on batches (`steps`, `batchSize`, `loss`, and `stepSize` as a share of the largest stable one).",
  );

export type Solver = z.output<typeof solvers>;

export interface System {
  /** V₀, as weights × columns. */
  readonly prior: Tensor;
  /** Ξ, as F's rows × columns. */
  readonly targets: Tensor;
  /** A guess at V. Matheron's rule needs none. */
  readonly start: Tensor;
}

export interface Solved {
  readonly solution: Tensor;
  /** The largest relative one. */
  readonly residual: number;
}

/** Of Fᵀ F or F Fᵀ, whichever the solver works with. */
export function spectrumOf(
  features: Features,
  { type }: Solver,
  rank: number,
  key: Key,
): Eigendecomposition | undefined {
  if (rank === 0) return undefined;
  return type === "matheron"
    ? nystrom((u) => features.times(features.transposed(u)), features.rows, rank, key)
    : nystrom(features.gram, features.size, rank, key);
}

const MOMENTUM = 0.9;
const POWER_STEPS = 20;

function* descend(
  features: Features,
  rows: number,
  { prior, targets, start }: System,
  solver: Solver & { type: "sgd" },
  precondition: LinearMap,
  key: Key,
): Work<Solved> {
  const { steps, batchSize, stepSize, loss } = solver;
  const [orderKey, powerKey] = T.splitKey(key);
  const batches = shuffledBatches(
    Int32Array.from({ length: rows }, (_, i) => i),
    batchSize,
    orderKey,
  );
  // The rows that pad a last batch are random ones, so they may count like the rest.
  const curvature = (indices: Tensor, v: Tensor, noise?: Tensor) =>
    T.add(
      v,
      features.onBatch(
        T.maximum(indices, T.sub(-1, indices)),
        T.full(indices.shape, rows / indices.size),
        v,
        noise,
      ),
    );

  // A batch can be much steeper than the whole, and it is batches that must not overshoot.
  const stretched = T.jit((indices: Tensor, v: Tensor) => {
    const image = (own: Tensor) => precondition(curvature(indices, T.div(own, lengths(own))));
    return image(image(v));
  });
  let probe = T.randomNormal(powerKey, [features.size, 1]);
  let steepest = 0;
  for (let i = 0; i < POWER_STEPS; i++) {
    probe = stretched(batches.next().value, probe);
    steepest = Math.max(steepest, lengths(probe).item());
  }

  const whole = T.add(prior, features.transposed(targets));
  const optimizer = T.stateful(
    ({ v, velocity }, indices: Tensor, rate: Tensor) => {
      const slope =
        loss === "proposed"
          ? T.sub(curvature(indices, v), whole)
          : T.sub(curvature(indices, v, targets), prior);
      const direction = precondition(slope);
      const next = T.add(T.mul(velocity, MOMENTUM), direction);
      return [
        { v: T.sub(v, T.mul(T.add(direction, T.mul(next, MOMENTUM)), rate)), velocity: next },
        null,
      ];
    },
    { v: start, velocity: T.zerosLike(start) },
  );
  for (let step = 0; step < steps; step++) {
    yield { phase: "solving", step, steps };
    optimizer.step(batches.next().value, T.scalar((stepSize / steepest) * (1 - step / steps)));
  }
  const { v: solution } = optimizer.state();
  const residual = T.max(
    T.div(
      lengths(T.sub(T.add(solution, features.gram(solution)), whole)),
      T.maximum(lengths(whole), 1e-300),
    ),
  ).item();
  if (!(residual < 1e3))
    throw new DivergenceError(steps, `the solver's residual is ${residual.toPrecision(2)}`);
  return { solution, residual };
}

/** @param rows - Of the data. */
export function* solved(
  features: Features,
  rows: number,
  system: System,
  solver: Solver,
  spectrum: Eigendecomposition | undefined,
  key: Key,
): Work<Solved> {
  const { prior, targets, start } = system;
  const precondition = preconditioner(spectrum);
  if (solver.type === "sgd")
    return yield* descend(features, rows, system, solver, precondition, key);
  const limits = { tolerance: solver.tolerance, maxSolverIterations: solver.maxIterations };
  if (solver.type === "cg")
    return yield* solve(
      (v) => T.add(v, features.gram(v)),
      T.add(prior, features.transposed(targets)),
      limits,
      precondition,
      { initial: start },
    );
  const overData = (u: Tensor) => T.add(u, features.times(features.transposed(u)));
  const { solution, residual } = yield* solve(
    overData,
    T.sub(targets, features.times(prior)),
    limits,
    precondition,
  );
  return { solution: T.add(prior, features.transposed(solution)), residual };
}
