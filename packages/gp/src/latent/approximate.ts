// The route of `exactGp` for a likelihood that is not Gaussian.
import type { FitContext, Fitted, Likelihood, Problem } from "@fsvi/model";
import { runWork } from "@fsvi/model/authoring";
import type { Kernel } from "@fsvi/priors";
import type { Hyperprior } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import { requireAtMost } from "../common/limits";
import { chooseLink } from "../common/links";
import { bindFactors, prepareGpProblem, requireFactors } from "../common/problem";
import { describeIterationLimit } from "../common/warnings";
import type { ExactGpDetails } from "../exact/details";
import { TRAINING_REMEDY } from "../exact/limits";
import { scaleClassKernel } from "./class-prior";
import {
  approximateEvidence,
  type Approximation,
  createSiteFitter,
  keepHyperparameters,
  maximizeEvidence,
} from "./fit";
import { sitePosterior } from "./posterior";
import { leaveOneOut } from "./sites";

interface Options {
  readonly kernel: Kernel;
  readonly likelihood?: Likelihood;
  readonly approximation: Approximation | "auto";
  readonly optimize: boolean;
  readonly optimizeRows: number;
  readonly maxIterations: number;
  readonly hyperprior: Hyperprior | false;
}

/** The limit on rows² × latent functions, since each function needs several n × n matrices. */
const MAX_ENTRIES = 5e7;

/** A change in the sites that moves a log loss by less than about 0.001. */
const PREDICTIVE_TOLERANCE = 1e-2;

interface Plan {
  /** Whose evidence the hyperparameters maximise. */
  readonly search: Approximation;
  /** What gives the posterior. */
  readonly approximation: Approximation;
  readonly tolerance: number;
}

/**
 * Where classes are separable the posterior is skewed, and its mode lies far nearer to 0 than its mean, so Laplace's
 * method predicts too near to chance. Its hyperparameters are still good, and cost less.
 */
function planApproximation(choice: Options["approximation"], { classes }: Problem): Plan {
  if (choice === "auto" && classes)
    return { search: "laplace", approximation: "ep", tolerance: PREDICTIVE_TOLERANCE };
  const approximation = choice === "auto" ? "laplace" : choice;
  return { search: approximation, approximation, tolerance: 1e-8 };
}

/** Fits a Gaussian approximation of the posterior, by Laplace's method or expectation propagation. */
export async function fitApproximately(
  problem: Problem,
  options: Options,
  context: FitContext,
): Promise<Fitted<ExactGpDetails>> {
  const { maxIterations, hyperprior } = options;
  const { search, approximation, tolerance } = planApproximation(options.approximation, problem);
  const hasClassPrior = problem.classes && options.optimize && hyperprior;
  const startingKernel = hasClassPrior ? scaleClassKernel(options.kernel, problem) : options.kernel;
  const gpProblem = prepareGpProblem(
    problem,
    { ...options, kernel: startingKernel },
    options.optimize || problem.standardize,
  );
  const { x, y, likelihood, latents } = gpProblem;
  const rows = x.shape[0];
  const logFactors = requireFactors("gp", gpProblem, "svgp");
  requireAtMost(
    Math.floor(Math.sqrt(MAX_ENTRIES / latents)),
    rows,
    `With ${latents} approximated functions, the rows of gp`,
    TRAINING_REMEDY,
  );

  // One evaluation of the evidence costs about ten factorisations for each function.
  const maxRows = Math.ceil(options.optimizeRows / Math.cbrt(10 * latents));
  const settings = { approximation: search, maxRows, maxIterations, hyperprior };
  await context.monitor.report({ phase: "conditioning", step: 0, steps: 1 });
  const { kernel, likelihoodParams, trace, converged } = options.optimize
    ? await maximizeEvidence(gpProblem, logFactors, settings, context)
    : keepHyperparameters(gpProblem);

  const gram = T.jit(() => kernel.gram(x))();
  const fitSites = createSiteFitter(logFactors, y, latents, approximation);
  const siteFit = await runWork(fitSites(gram, likelihoodParams, tolerance), context.monitor);
  const logLikelihood = bindFactors(logFactors, likelihoodParams, y);
  const scores = T.jit(() => ({
    logEvidence: approximateEvidence(approximation, gram, logLikelihood, siteFit),
    leaveOneOut: leaveOneOut(gram, logLikelihood, siteFit.sites),
  }))();
  // The log Jacobian of standardising one row's targets, which takes densities back to the user's units.
  const logTargetScale = T.sum(T.log(problem.targets.scale)).item();
  const logEvidence = scores.logEvidence.item() - rows * logTargetScale;
  if (!Number.isFinite(logEvidence + T.sum(scores.leaveOneOut).item()))
    throw new T.NumericalError(`The ${approximation} approximation is not finite. Use svgp.`);

  const warnings: string[] = [];
  if (!converged) warnings.push(describeIterationLimit(maxIterations));
  if (!siteFit.converged)
    warnings.push(`The ${approximation} approximation did not converge. Try the other, or svgp.`);
  return {
    representation: sitePosterior(problem, {
      kernel,
      x,
      sites: siteFit.sites,
      link: chooseLink(likelihood),
      logEvidence,
      leaveOneOut: T.sub(scores.leaveOneOut, logTargetScale),
    }),
    likelihood,
    likelihoodParams,
    diagnostics: {
      steps: Math.max(trace.length - 1, 0),
      lossTrace: trace,
      converged: converged && siteFit.converged,
      warnings,
    },
  };
}
