import { DataError, defineMethod, gaussian, OptionError } from "@fsvi/model";
import { count, perOutput, standardizeOption } from "@fsvi/model/internal";
import { fitKernel, type KernelFit, kernelSchema, scaleKernel } from "@fsvi/priors/internal";
import { log, slice, tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { likelihoodOptions } from "../common/posed";
import { fitApproximately, stillRising } from "../latent/approximate";
import { siteFormat } from "../latent/posterior";
import {
  type ExactGpDetails,
  exactGpFormat,
  exactPosterior,
  MAX_ROWS,
  requireRows,
  TRAINING_REMEDY,
} from "./posterior";

const variance = z.number().min(0);

const schema = z.strictObject({
  kernel: kernelSchema
    .prefault("matern52")
    .describe(
      "In your units. What it leaves out is taken from the data, with a lengthscale per input.",
    ),
  likelihood: likelihoodOptions.likelihood,
  approximation: z
    .enum(["laplace", "ep"])
    .default("laplace")
    .describe(
      "For any likelihood but the Gaussian. Expectation propagation is slower, and more accurate.",
    ),
  noiseVariance: z
    .union([variance, z.array(variance)])
    .optional()
    .describe(
      "In the target's units squared, for all outputs or one each: where the fit of a Gaussian noise starts. Defaults to a tenth of the target's variance.",
    ),
  optimize: z
    .boolean()
    .default(true)
    .describe("Maximises the evidence, starting from the kernel and noise as given."),
  optimizeRows: count
    .max(MAX_ROWS)
    .default(2000)
    .describe(
      "The most rows, chosen at random, to do that on. An approximation takes about half as many. The posterior always uses all.",
    ),
  maxIterations: count.default(100).describe("The most L-BFGS iterations."),
  standardize: standardizeOption.describe(
    "Puts the prior mean at the mean of the targets, and not at 0. With this and optimize off, nothing is taken from the data: a hyperparameter left out is 1, and the noise 0.1.",
  ),
});

/**
 * Exact Gaussian-process regression (Rasmussen and Williams, 2006, chapters 2 and 5):
 *
 * ```math
 * f(x) \sim \mathcal{N}\big(k(x, X)\,\Sigma^{-1} y,\; k(x, x) - k(x, X)\,\Sigma^{-1} k(X, x)\big),
 * \quad \Sigma = K + \sigma^2 I.
 * ```
 *
 * Each output is an independent process with its own hyperparameters. For n rows, at most 10,000,
 * it costs n³ operations an iteration and n² a predicted row. `update` takes m more rows in n² m,
 * keeping the hyperparameters and the prior mean.
 *
 * Under any other likelihood the posterior is approximated by a Gaussian (chapter 3), at about ten times that
 * cost for each function, and with no `update`. The functions then share one kernel.
 */
export const exactGp = defineMethod<typeof schema, ExactGpDetails>({
  name: "gp",
  summary: "A Gaussian process on all the rows, up to 10,000",
  tasks: ["regression", "classification"],
  schema,
  format: [exactGpFormat, siteFormat],
  async fit(problem, options, context) {
    const { x, y, inputs } = problem;
    if (x.rank > 2) throw new DataError("gp takes rows, not images. Flatten them, or use svgp.");
    const { type, ...settings } = problem.likelihood.toJSON();
    if (type !== "gaussian" || Object.keys(settings).length > 0) {
      if (options.noiseVariance !== undefined)
        throw new OptionError(
          "noiseVariance is for the plain Gaussian likelihood. Leave out one of the two.",
        );
      return fitApproximately(problem, options, context);
    }
    requireRows(x.shape[0], "rows", TRAINING_REMEDY);
    const units = problem.targets.scale.toArray<number[]>().map((scale) => scale ** 2);
    const given =
      options.noiseVariance === undefined
        ? []
        : perOutput(options.noiseVariance, units.length, "noiseVariance");

    const fits: KernelFit[] = [];
    for (const [i, unit] of units.entries()) {
      const data = { x, inputs, y: slice(y, i, i + 1, 1), unit };
      const noiseVariance = i in given ? given[i] / unit : undefined;
      if (options.optimize) {
        const limits = {
          maxRows: options.optimizeRows,
          maxIterations: options.maxIterations,
          noiseVariance,
        };
        fits.push(await fitKernel(options.kernel, data, limits, context));
      } else {
        const { kernel, variance } = options.standardize
          ? scaleKernel(options.kernel, data)
          : { kernel: options.kernel, variance: 1 };
        fits.push({
          kernel,
          noiseVariance: noiseVariance ?? 0.1 * variance,
          trace: [],
          converged: true,
        });
      }
    }

    await context.monitor.report({ phase: "conditioning", step: 0, steps: 1 });
    const outputs = fits.map(({ kernel, noiseVariance }, i) => ({
      kernel,
      noiseVariance: noiseVariance * units[i],
    }));
    const converged = fits.every((fit) => fit.converged);
    // A likelihood needs some noise, if only the least there is.
    const least = (value: number) => Math.max(value, 1e-300);
    return {
      representation: exactPosterior(problem, outputs, x, y),
      likelihood: gaussian({ noiseVariance: outputs.map((output) => least(output.noiseVariance)) }),
      likelihoodParams: { logNoise: log(tensor(fits.map((fit) => least(fit.noiseVariance)))) },
      diagnostics: {
        steps: fits.reduce((total, fit) => total + Math.max(fit.trace.length - 1, 0), 0),
        lossTrace: fits.flatMap((fit) => fit.trace),
        converged,
        warnings: converged ? [] : [stillRising(options.maxIterations)],
      },
    };
  },
});
