// Laplace's method by products alone, which for Gaussian noise is exact regression.
import type { LikelihoodParams } from "@fsvi/model";
import { count, positive, type Solution, solve, type Work } from "@fsvi/model/internal";
import type { KernelParams } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { safeStep, sitesAt, type Terms } from "../latent/sites";
import { preconditionerOf, preconditionerOption } from "./preconditioners";
import { type Products, type System, systemOf } from "./system";

export const solverOptions = {
  preconditioner: preconditionerOption
    .default("nystrom")
    .describe("It changes the speed of a solve, and not its answer."),
  rank: count
    .max(4096)
    .optional()
    .describe("Of that, or the size of its blocks. Defaults to 4√n, and at most 1,000."),
  tolerance: positive
    .lt(1)
    .default(1e-5)
    .describe("A solve ends when its residual is this share of its right-hand side."),
  maxSolverIterations: count
    .default(1000)
    .describe("A solve that needs more is reported as not converged."),
};

export type SolverOptions = z.output<z.ZodObject<typeof solverOptions>>;

/** Solves systems, and remembers how that went. */
export class Solver {
  iterations = 0;
  /** The largest residual of the solves that did not converge. */
  failure?: number;

  constructor(
    readonly options: SolverOptions,
    private readonly key: Key,
  ) {}

  of(system: System): (b: Tensor) => Work<Tensor> {
    const { preconditioner, rank = Math.min(Math.ceil(4 * Math.sqrt(system.x.shape[0])), 1000) } =
      this.options;
    const precondition = preconditionerOf(preconditioner, system, rank, this.key);
    const limits = this.options;
    const record = (result: Solution) => this.record(result);
    return function* (b) {
      return record(yield* solve(system.apply, b, limits, precondition));
    };
  }

  private record({ solution, iterations, residual }: Solution): Tensor {
    if (!Number.isFinite(residual))
      throw new T.NumericalError("A solve left the finite numbers. Keep standardize on.");
    this.iterations += iterations;
    if (residual > this.options.tolerance) this.failure = Math.max(this.failure ?? 0, residual);
    return solution;
  }

  get warnings(): string[] {
    return this.failure === undefined
      ? []
      : [
          `A solve did not converge: its residual is ${this.failure.toPrecision(2)}, not ${this.options.tolerance}. Raise maxSolverIterations or rank.`,
        ];
  }
}

/** All n × functions. */
export interface Conditioned {
  readonly weights: Tensor;
  readonly mean: Tensor;
  /** √T of the sites. */
  readonly scales: Tensor;
}

const MAX_NEWTON_STEPS = 50;

export const columnOf = (values: Tensor, i: number): Tensor => T.slice(values, i, i + 1, 1);

export function* condition(
  at: ReturnType<Products["at"]>,
  x: Tensor,
  terms: Terms,
  shape: T.Shape,
  isGaussian: boolean,
  solver: Solver,
): Work<Conditioned> {
  let point = { weights: T.zeros(shape), mean: T.zeros(shape) };
  for (let step = 1; ; step++) {
    const { precision, shift } = sitesAt(terms, point.mean);
    const scales = T.sqrt(precision);
    // Where a site is nearly flat its target h / T is huge, and would swamp a relative tolerance.
    const sides = isGaussian ? T.div(shift, scales) : T.mul(scales, at.times(shift));
    const solutions: Tensor[] = [];
    for (let i = 0; i < shape[1]; i++)
      solutions.push(yield* solver.of(systemOf(at, x, columnOf(scales, i)))(columnOf(sides, i)));
    const solved = T.mul(scales, T.concat(solutions, 1));
    const weights = isGaussian ? solved : T.sub(shift, solved);
    const target = { weights, mean: at.times(weights) };
    if (isGaussian) return { ...target, scales };

    const next = safeStep(terms, point, target);
    const change = T.max(T.abs(T.sub(next.mean, point.mean))).item();
    point = next;
    if (change < Math.sqrt(solver.options.tolerance))
      return { ...point, scales: T.sqrt(sitesAt(terms, point.mean).precision) };
    if (step === MAX_NEWTON_STEPS)
      throw new T.NumericalError(
        `The mode was not found in ${step} steps. Lower tolerance, or use svgp.`,
      );
  }
}

/**
 * An unbiased estimate of the gradient of the log evidence, from probes r of random signs as n × count. Every term
 * is a sum of forms uᵀ dK v. Of the likelihood's parameters only a Gaussian noise has one.
 */
export function* evidenceGradient(
  products: Products,
  params: KernelParams,
  terms: Terms,
  { weights, mean, scales }: Conditioned,
  probes: Tensor,
  solver: Solver,
): Work<{ kernel: KernelParams; noise: LikelihoodParams }> {
  const at = products.at(params);
  const total = probes.shape[1];
  const bends = T.jvp((f: Tensor) => sitesAt(terms, f).precision, mean, T.ones(mean.shape))[1];
  const [left, right, ofNoise]: Tensor[][] = [[], [], []];
  for (let i = 0; i < weights.shape[1]; i++) {
    const [a, scale, bend] = [weights, scales, bends].map((all) => columnOf(all, i));
    const inverse = solver.of(systemOf(at, products.x, scale));
    const explained = function* (v: Tensor): Work<Tensor> {
      return T.sub(v, T.mul(scale, yield* inverse(T.mul(scale, at.times(v)))));
    };
    const u = [T.mul(T.mul(scale, yield* inverse(probes)), -0.5 / total), T.mul(a, 0.5)];
    const v = [T.mul(scale, probes), a];
    ofNoise.push(T.sum(T.div(T.mul(T.concat(u, 1), T.concat(v, 1)), T.square(scale))));
    if (T.max(T.abs(bend)).item() > 0) {
      const variances = T.mean(T.mul(probes, at.times(yield* explained(probes))), 1, {
        keepDims: true,
      });
      u.push(T.mul(yield* explained(T.mul(bend, variances)), -0.5));
      v.push(a);
    }
    left.push(...u);
    right.push(...v);
  }
  return {
    kernel: products.gradient(params, T.concat(left, 1), T.concat(right, 1)),
    noise: { logNoise: T.stack(ofNoise) },
  };
}

export const drawProbes = (rows: number, probes: number, key: Key): Tensor =>
  T.sub(T.mul(T.randomBernoulli(key, 0.5, [rows, probes]), 2), 1);
