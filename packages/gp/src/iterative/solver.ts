import { type LinearSolution, solveIteratively, type Work } from "@fsvi/model/authoring";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { createPreconditioner, preconditionerOption } from "./preconditioners";
import type { LinearSystem } from "./system";

export const solverOptions = {
  preconditioner: preconditionerOption
    .default("nystrom")
    .describe(
      "The preconditioner of conjugate gradients. It changes the speed of a solve, and not its answer.",
    ),
  rank: z
    .int()
    .positive()
    .max(4096)
    .optional()
    .describe(
      "The rank of the preconditioner, or the size of its blocks. Defaults to 4√n, and at most 1,000.",
    ),
  tolerance: z
    .number()
    .positive()
    .lt(1)
    .default(1e-5)
    .describe("A solve ends when its residual is this share of its right-hand side."),
  maxSolverIterations: z
    .int()
    .positive()
    .default(1000)
    .describe(
      "The most iterations of one solve. A solve that needs more is reported as not converged.",
    ),
};

export type SolverOptions = z.output<z.ZodObject<typeof solverOptions>>;

const chooseDefaultRank = (rows: number) => Math.min(Math.ceil(4 * Math.sqrt(rows)), 1000);

/** Solves linear systems by preconditioned conjugate gradients, and keeps a record of their convergence. */
export class Solver {
  /** Summed over all the solves. */
  iterations = 0;
  /** The largest relative residual that any solve ended with. */
  private worstResidual = 0;

  constructor(
    readonly options: SolverOptions,
    private readonly key: Key,
  ) {}

  /** Builds the system's preconditioner once, and returns a function that solves for any right-hand sides. */
  prepare(system: LinearSystem): (b: Tensor) => Work<Tensor> {
    const { preconditioner, rank = chooseDefaultRank(system.x.shape[0]) } = this.options;
    const precondition = createPreconditioner(preconditioner, system, rank, this.key);
    const { tolerance, maxSolverIterations: maxIterations } = this.options;
    const settings = { tolerance, maxIterations, preconditioner: precondition };
    return (b) => this.record(solveIteratively(system.apply, b, settings));
  }

  private *record(work: Work<LinearSolution>): Work<Tensor> {
    const { solution, iterations, residual } = yield* work;
    this.iterations += iterations;
    this.worstResidual = Math.max(this.worstResidual, residual);
    return solution;
  }

  /** Whether every solve so far met the tolerance. */
  get converged(): boolean {
    return this.worstResidual <= this.options.tolerance;
  }

  get warnings(): string[] {
    if (this.converged) return [];
    return [
      `A solve did not converge: its residual is ${this.worstResidual.toPrecision(2)}, not ${this.options.tolerance}. Raise maxSolverIterations or rank.`,
    ];
  }
}
