import type { FitContext, Fitted, Likelihood, Problem } from "@fsvi/model";
import { watched } from "@fsvi/model/internal";
import type { Kernel } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { linkFor } from "../common/links";
import { posed, requireAtMost, requireFactors } from "../common/posed";
import { type ExactGpDetails, TRAINING_REMEDY } from "../exact/posterior";
import { type Approximation, evidenceOf, maximizeEvidence, siteFinder } from "./fit";
import { sitePosterior } from "./posterior";
import { leaveOneOut } from "./sites";

interface Options {
  readonly kernel: Kernel;
  readonly likelihood?: Likelihood;
  readonly approximation: Approximation;
  readonly optimize: boolean;
  readonly optimizeRows: number;
  readonly maxIterations: number;
}

/** Of rows squared times functions, since each function has several such matrices. */
const MAX_ENTRIES = 5e7;

export const stillRising = (iterations: number): string =>
  `The evidence was still rising after ${iterations} iterations. Raise maxIterations.`;

/** A Gaussian process under any likelihood but the Gaussian. */
export async function fitApproximately(
  problem: Problem,
  options: Options,
  context: FitContext,
): Promise<Fitted<ExactGpDetails>> {
  const { approximation, maxIterations } = options;
  const start = posed(problem, options, options.optimize || problem.standardize);
  const { x, y, likelihood, latents } = start;
  const factors = requireFactors("gp", start, "svgp");
  requireAtMost(
    Math.floor(Math.sqrt(MAX_ENTRIES / latents)),
    x.shape[0],
    `With ${latents} approximated functions, the rows of gp`,
    TRAINING_REMEDY,
  );

  // An evaluation costs about ten factorisations for each function.
  const maxRows = Math.ceil(options.optimizeRows / Math.cbrt(10 * latents));
  await context.monitor.report({ phase: "conditioning", step: 0, steps: 1 });
  const { kernel, noise, trace, converged } = options.optimize
    ? await maximizeEvidence(start, factors, { approximation, maxRows, maxIterations }, context)
    : { ...start, trace: [], converged: true };

  const gram = T.jit(() => kernel.gram(x))();
  const found = await watched(
    siteFinder(factors, y, latents, approximation)(gram, noise, 1e-8),
    context.monitor,
  );
  const terms = (f: T.Tensor) => factors(noise, f, y);
  const logScale = T.sum(T.log(problem.targets.scale)).item();
  const scores = T.jit(() => [
    evidenceOf(approximation, gram, terms, found),
    leaveOneOut(gram, terms, found.sites),
  ])();
  const logEvidence = scores[0].item() - x.shape[0] * logScale;
  if (!Number.isFinite(logEvidence + T.sum(scores[1]).item()))
    throw new T.NumericalError(`The ${approximation} approximation is not finite. Use svgp.`);
  return {
    representation: sitePosterior(problem, {
      kernel,
      x,
      sites: found.sites,
      link: linkFor(likelihood),
      logEvidence,
      leaveOneOut: T.sub(scores[1], logScale),
    }),
    likelihood,
    likelihoodParams: noise,
    diagnostics: {
      steps: Math.max(trace.length - 1, 0),
      lossTrace: trace,
      converged: converged && found.converged,
      warnings: [
        ...(converged ? [] : [stillRising(maxIterations)]),
        ...(found.converged
          ? []
          : [`The ${approximation} approximation did not settle. Try the other, or svgp.`]),
      ],
    },
  };
}
