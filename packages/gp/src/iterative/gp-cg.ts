import { adagrad, defineMethod, type LikelihoodParams } from "@fsvi/model";
import { additiveNoise, count, inPhase, positive, watched } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { linkFor } from "../common/links";
import { posed, processOptions, requireAtMost, requireFactors } from "../common/posed";
import type { KernelDetails } from "../common/representation";
import { maximizeEvidence } from "../latent/fit";
import { condition, drawProbes, evidenceGradient, Solver } from "./conditioning";
import { iterativeFormat, iterativePosterior, settingsSchema } from "./posterior";
import { productsOf } from "./system";

const schema = z.strictObject({
  ...processOptions,
  ...settingsSchema.shape,
  optimize: z
    .boolean()
    .default(true)
    .describe(
      "Fits the hyperparameters: exactly on some rows, and then by noisy gradients on all.",
    ),
  optimizeRows: count.max(5000).default(800).describe("The rows of that first fit."),
  steps: z
    .int()
    .min(0)
    .default(10)
    .describe("The gradient steps, if there are more rows than that. Each costs about two solves."),
  learningRate: positive
    .default(0.1)
    .describe("Of Adagrad, on the logarithms of the hyperparameters."),
  probes: count
    .max(1000)
    .default(4)
    .describe("The random vectors that estimate a trace in each step."),
});

/** A gradient is noisy anyway, so its solves need be no better than this. */
const LEARNING_TOLERANCE = 0.01;

const MAX_ROWS = 200_000;

/**
 * The Gaussian process of {@link exactGp} by preconditioned conjugate gradients, with Laplace's method for other
 * likelihoods (Cutajar, Osborne, Cunningham and Filippone, 2016). With α = Σ⁻¹y and probes r of random signs,
 *
 * ```math
 * \partial \log p(y) = \tfrac12\, \alpha^\top \partial\Sigma\, \alpha - \tfrac12\, \mathbb{E}_r\big[(\Sigma^{-1} r)^\top \partial\Sigma\, r\big].
 * ```
 *
 * An iteration costs n² kernel values, and memory is n times the preconditioner's rank. It has no evidence,
 * since it finds no determinant. A solve that does not converge gives a warning.
 */
export const gpCg = defineMethod<typeof schema, KernelDetails>({
  name: "gp-cg",
  summary: "A Gaussian process on all the rows, by conjugate gradients",
  tasks: ["regression", "classification"],
  schema,
  format: iterativeFormat,
  async fit(problem, options, { key, monitor }) {
    const start = posed(problem, options, options.optimize || problem.standardize);
    const { x, y, likelihood, latents } = start;
    const factors = requireFactors("gp-cg", start, "svgp");
    const rows = x.shape[0];
    requireAtMost(MAX_ROWS, rows, "The rows of gp-cg", "Use svgp.");
    const isGaussian = additiveNoise(likelihood, start.noise) !== undefined;
    const [rowKey, stepKeys, solveKey] = T.splitKey(key, 3);
    await monitor.report({ phase: "fitting the kernel", step: 0, steps: 1 });
    const limits = {
      approximation: "laplace",
      maxRows: Math.ceil(options.optimizeRows / Math.cbrt(latents)),
      maxIterations: 50,
    } as const;
    const first = options.optimize
      ? await maximizeEvidence(start, factors, limits, { key: rowKey, monitor })
      : { ...start, trace: [] };

    const products = productsOf(first.kernel, x);
    const termsOf = (noise: LikelihoodParams) => (f: T.Tensor) => factors(noise, f, y);
    const learnsNoise = isGaussian && likelihood.toJSON().noiseVariance === undefined;
    const optimizer = adagrad({ learningRate: options.learningRate });
    const steps = options.optimize && rows > limits.maxRows ? options.steps : 0;
    let state = optimizer.init({ kernel: first.kernel.own.params(), noise: first.noise });
    const warnings = new Set<string>();
    for (let step = 0; step < steps; step++) {
      const { kernel, noise } = state.params;
      const [probeKey, own] = T.splitKey(T.foldIn(stepKeys, step));
      const rough = new Solver(
        {
          ...options,
          tolerance: Math.max(options.tolerance, isGaussian ? LEARNING_TOLERANCE : 1e-4),
        },
        own,
      );
      const phase = inPhase(monitor, `step ${step + 1} of ${steps}`);
      const found = await watched(
        condition(products.at(kernel), x, termsOf(noise), [rows, latents], isGaussian, rough),
        phase,
      );
      const ascent = await watched(
        evidenceGradient(
          products,
          kernel,
          termsOf(noise),
          found,
          drawProbes(rows, options.probes, probeKey),
          rough,
        ),
        phase,
      );
      state = optimizer.update(
        state,
        T.treeMap((g) => T.neg(g), {
          ...ascent,
          noise: learnsNoise ? ascent.noise : T.treeMap(T.zerosLike, noise),
        }),
      );
      if (rough.failure)
        warnings.add("A solve for a gradient did not converge. Raise maxSolverIterations or rank.");
    }

    const { kernel, noise } = state.params;
    const solver = new Solver(options, solveKey);
    const at = products.at(steps > 0 ? kernel : {});
    const { weights, scales } = await watched(
      condition(at, x, termsOf(noise), [rows, latents], isGaussian, solver),
      monitor,
    );
    const processes = {
      kernel: at.kernel,
      params: {},
      x,
      weights: T.expandDims(weights, 0),
      scales: T.expandDims(scales, 0),
    };
    return {
      representation: iterativePosterior(processes, linkFor(likelihood), options),
      likelihood,
      likelihoodParams: noise,
      diagnostics: {
        steps: solver.iterations,
        lossTrace: first.trace,
        converged: solver.failure === undefined,
        warnings: [...warnings, ...solver.warnings],
      },
    };
  },
});
