import { adagrad, defineMethod, type FitContext, type LikelihoodParams } from "@fsvi/model";
import { renamePhase, runWork } from "@fsvi/model/authoring";
import type { KernelParams } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { isGaussianLikelihood } from "../common/gaussian-noise";
import type { KernelDetails } from "../common/kernel-details";
import { requireAtMost } from "../common/limits";
import { chooseLink } from "../common/links";
import { gpOptions } from "../common/options";
import {
  type GpProblem,
  type LogFactors,
  prepareGpProblem,
  requireFactors,
} from "../common/problem";
import { describeUnusedOption } from "../common/warnings";
import { keepHyperparameters, maximizeEvidence } from "../latent/fit";
import { findMode } from "./conditioning";
import { drawProbes, estimateEvidenceGradient } from "./evidence-gradient";
import { iterativeFormat, iterativePosterior, iterativeSettingsSchema } from "./posterior";
import { usesRank } from "./preconditioners";
import { Solver } from "./solver";
import { compileGramProducts, type GramProducts } from "./system";

const schema = z.strictObject({
  ...gpOptions,
  ...iterativeSettingsSchema.shape,
  optimize: z
    .boolean()
    .default(true)
    .describe(
      "Fits the hyperparameters: exactly on a subset of the rows, and then by stochastic gradients on all. A likelihood that is not Gaussian has its parameters fitted on the subset alone.",
    ),
  optimizeRows: z
    .int()
    .positive()
    .max(5000)
    .default(800)
    .describe("The most rows, chosen at random, in the exact fit of the hyperparameters."),
  steps: z
    .int()
    .min(0)
    .default(10)
    .describe(
      "The stochastic gradient steps, which are taken only if the exact fit left out some rows. Each costs about two solves.",
    ),
  learningRate: z
    .number()
    .positive()
    .default(0.1)
    .describe("Adagrad's learning rate in those steps, on the logarithms of the hyperparameters."),
  probes: z
    .int()
    .positive()
    .max(1000)
    .default(4)
    .describe("The random vectors that estimate a trace in each gradient step."),
});

type Options = z.output<typeof schema>;

/** A stochastic gradient is noisy anyway, so its solves need be no more accurate than this. */
const GRADIENT_TOLERANCES = { gaussian: 0.01, other: 1e-4 };

const MAX_ROWS = 200_000;

interface Refinement {
  /** The log hyperparameters, or none if they did not move. */
  readonly kernelParams: KernelParams;
  readonly likelihoodParams: LikelihoodParams;
  readonly warnings: readonly string[];
}

/** Climbs the evidence of all the rows by Adagrad, from the problem's kernel and likelihood parameters. */
async function refineHyperparameters(
  problem: GpProblem,
  logFactors: LogFactors,
  products: GramProducts,
  options: Options,
  { key, monitor }: FitContext,
): Promise<Refinement> {
  const { x, y, likelihood, latents } = problem;
  const rows = x.shape[0];
  const isGaussian = isGaussianLikelihood(likelihood);
  const fitsNoise =
    isGaussian && "logNoise" in problem.likelihoodParams && !likelihood.hasFixedNoise;
  const tolerance = Math.max(
    options.tolerance,
    isGaussian ? GRADIENT_TOLERANCES.gaussian : GRADIENT_TOLERANCES.other,
  );
  const optimizer = adagrad({ learningRate: options.learningRate });
  let state = optimizer.init({
    kernel: problem.kernel.userKernel.params(),
    likelihoodParams: problem.likelihoodParams,
  });
  let converged = true;

  for (let step = 0; step < options.steps; step++) {
    const { kernel: kernelParams, likelihoodParams } = state.params;
    const logLikelihood = (f: Tensor) => logFactors(likelihoodParams, f, y);
    const [probeKey, solverKey] = T.splitKey(T.foldIn(key, step));
    const solver = new Solver({ ...options, tolerance }, solverKey);
    const stepMonitor = renamePhase(monitor, `step ${step + 1} of ${options.steps}`);

    const mode = await runWork(
      findMode(
        products.withParams(kernelParams),
        x,
        logLikelihood,
        [rows, latents],
        isGaussian,
        solver,
      ),
      stepMonitor,
    );
    const probes = drawProbes(rows, options.probes, probeKey);
    const gradient = await runWork(
      estimateEvidenceGradient(products, kernelParams, logLikelihood, mode, probes, solver),
      stepMonitor,
    );
    const zeros = T.treeMap(T.zerosLike, likelihoodParams);
    const noiseGradient = fitsNoise ? { ...zeros, ...gradient.likelihoodParams } : zeros;
    const ascent = { kernel: gradient.kernel, likelihoodParams: noiseGradient };
    const lossGradient = T.treeMap((leaf) => T.neg(leaf), ascent);
    state = optimizer.update(state, lossGradient);
    converged &&= solver.converged;
  }
  return {
    kernelParams: state.params.kernel,
    likelihoodParams: state.params.likelihoodParams,
    warnings: converged
      ? []
      : ["A solve for a gradient did not converge. Raise maxSolverIterations or rank."],
  };
}

/**
 * The Gaussian process of {@link exactGp} by preconditioned conjugate gradients, with Laplace's method for other
 * likelihoods (Cutajar, Osborne, Cunningham and Filippone, 2016). With α = Σ⁻¹y and probes r of random signs,
 *
 * ```math
 * \partial \log p(y) = \tfrac12\, \alpha^\top \partial\Sigma\, \alpha - \tfrac12\, \mathbb{E}_r\big[(\Sigma^{-1} r)^\top \partial\Sigma\, r\big].
 * ```
 *
 * An iteration costs n² kernel values, and memory is n times the preconditioner's rank. It gives no evidence,
 * since it computes no determinant. A solve that does not converge gives a warning.
 */
export const gpCg = defineMethod<typeof schema, KernelDetails>({
  name: "gp-cg",
  summary: "A Gaussian process on all the rows, by conjugate gradients",
  tasks: ["regression", "classification"],
  schema,
  format: iterativeFormat,
  async fit(problem, options, { key, monitor }) {
    const gpProblem = prepareGpProblem(problem, options, options.optimize || problem.standardize);
    const { x, y, likelihood, latents } = gpProblem;
    const rows = x.shape[0];
    const logFactors = requireFactors("gp-cg", gpProblem, "svgp");
    requireAtMost(MAX_ROWS, rows, "The rows of gp-cg", "Use svgp.");
    const [subsetKey, refineKey, solverKey] = T.splitKey(key, 3);

    await monitor.report({ phase: "fitting the kernel", step: 0, steps: 1 });
    const maxRows = Math.ceil(options.optimizeRows / Math.cbrt(latents));
    const subsetSettings = { approximation: "laplace", maxRows, maxIterations: 50 } as const;
    const {
      kernel,
      likelihoodParams: subsetParams,
      trace,
    } = options.optimize
      ? await maximizeEvidence(gpProblem, logFactors, subsetSettings, { key: subsetKey, monitor })
      : keepHyperparameters(gpProblem);

    const products = compileGramProducts(kernel, x);
    let refinement: Refinement = { kernelParams: {}, likelihoodParams: subsetParams, warnings: [] };
    if (options.optimize && rows > maxRows && options.steps > 0) {
      const start = { ...gpProblem, kernel, likelihoodParams: subsetParams };
      const context = { key: refineKey, monitor };
      refinement = await refineHyperparameters(start, logFactors, products, options, context);
    }
    const { kernelParams, likelihoodParams } = refinement;

    const solver = new Solver(options, solverKey);
    const gram = products.withParams(kernelParams);
    const logLikelihood = (f: Tensor) => logFactors(likelihoodParams, f, y);
    const mode = await runWork(
      findMode(gram, x, logLikelihood, [rows, latents], isGaussianLikelihood(likelihood), solver),
      monitor,
    );
    const model = {
      kernel: gram.kernel,
      params: {},
      x,
      weights: T.expandDims(mode.weights, 0),
      scales: T.expandDims(mode.scales, 0),
    };

    const warnings = [...refinement.warnings, ...solver.warnings];
    if (options.rank !== undefined && !usesRank(options.preconditioner))
      warnings.push(
        describeUnusedOption("rank", `with the preconditioner "${options.preconditioner}"`),
      );
    return {
      representation: iterativePosterior(model, chooseLink(likelihood), options),
      likelihood,
      likelihoodParams,
      diagnostics: {
        steps: solver.iterations,
        lossTrace: trace,
        converged: solver.converged,
        warnings,
      },
    };
  },
});
