import { defineMethod } from "@fsvi/model";
import { count, watched } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { WeightView } from "../jacobian/view";
import { requireEntries } from "../limits";
import { startFrom, startOptions, startPresets, warned } from "../start";
import { calibratedNoise } from "../tuning/validation";
import { LinearModel } from "./features";
import { drawPosterior } from "./mackay";
import { linkOption, tangentFormat, tangentSamples } from "./representation";
import { solverOption } from "./solvers";

const schema = z.strictObject({
  ...startOptions,
  samples: count
    .default(64)
    .describe("k, the draws that it predicts with. A variance is off by about √(2/k) of itself."),
  solver: solverOption,
  preconditionerRank: z
    .int()
    .min(0)
    .default(100)
    .describe(
      "How many directions of the curvature are found first. Each costs as much memory as a draw.",
    ),
  prior: z
    .enum(["isotropic", "g"])
    .default("isotropic")
    .describe("The g-prior scales each weight by its curvature, which suits normalisation layers."),
  priorGroups: z
    .enum(["shared", "per-layer"])
    .default("shared")
    .describe("One precision, or one for each layer. Those may never settle."),
  evidenceSteps: z
    .int()
    .min(0)
    .default(8)
    .describe(
      "The most updates of the precision and a learned noise. They stop once both move by under 5%.",
    ),
  evidenceSamples: count.default(16).describe("The draws for those updates."),
  estimator: z
    .enum(["data", "weights"])
    .default("data")
    .describe(
      "Of γ: from the draws' outputs; or from their weights, which is much noisier, and is always used for each layer.",
    ),
  offset: z
    .boolean()
    .default(true)
    .describe(
      "Without it the updates take the linear model as J θ, which holds only if every layer but the last is normalised.",
    ),
  predictive: linkOption,
});

/**
 * The linearised Laplace approximation over all the weights, with its full covariance, from products with the Jacobian
 * alone (Antorán et al., 2023). With the curvature R Rᵀ of the likelihood, M = Jᵀ R Rᵀ J and the prior precision α, a draw is
 *
 * ```math
 * \zeta = (M + \alpha I)^{-1} (\alpha \theta_0 + J^\top R\, \xi), \qquad \theta_0 \sim \mathcal{N}(0, I / \alpha),\; \xi \sim \mathcal{N}(0, I),
 * ```
 *
 * and predicts f(x) + J(x) ζ. MacKay's update is α ← γ / |θ|², where θ is the linear model's mode and γ the mean of ζᵀ M ζ.
 * Each iteration of a solver costs about four forward passes over its rows for each draw. Memory is weights times draws.
 */
export const sampledLaplace = defineMethod({
  name: "sampled-laplace",
  summary: "Draws of the Laplace posterior over all the weights, without a curvature matrix",
  tasks: ["regression", "classification"],
  schema,
  presets: {
    ...startPresets,
    images: { ...startPresets.images, samples: 32, evidenceSamples: 4, solver: "sgd" },
  },
  format: tangentFormat,
  async fit(problem, options, { key, monitor }) {
    const { x, latents, likelihood } = problem;
    const { solver, samples, evidenceSamples, preconditionerRank, predictive } = options;
    const { size } = new WeightView(options.network.build(problem.inputShape, latents));
    const columns = Math.max(samples, evidenceSamples, preconditionerRank);
    requireEntries(
      `${columns} columns for ${size} weights and ${x.shape[0]} rows`,
      columns * Math.max(size, x.shape[0] * latents),
      "Lower samples and preconditionerRank, or use laplace.",
    );

    const [trainKey, drawKey] = T.splitKey(key);
    const start = await startFrom(problem, options, { key: trainKey, monitor }, false);
    const { architecture, training, observer } = start;
    const weights = Object.fromEntries(
      architecture.layers.map(({ name }) => [
        name,
        { weight: start.weights[name].weight, bias: start.weights[name].bias },
      ]),
    );
    const model = new LinearModel(architecture, weights, likelihood, {
      x: training.x,
      y: T.cast(training.y, "float64"),
    });
    const { deviations, noise, residual, settled, ...found } = await watched(
      drawPosterior(model, observer.noise, options, drawKey),
      monitor,
    );
    const representation = tangentSamples(problem, {
      architecture,
      weights,
      deviations: T.cast(deviations, architecture.dtype),
      predictive,
      ...found,
    });

    const converged = solver.type === "sgd" ? undefined : residual <= solver.tolerance;
    const warnings = [
      ...(converged === false
        ? [
            `The draws stopped at a residual of ${residual.toPrecision(2)}, so the error bars may be too wide. Raise solver.maxIterations or preconditionerRank.`,
          ]
        : []),
      ...(settled
        ? []
        : ["The prior precision had not settled. See precisionPath, and raise evidenceSteps."]),
    ];
    return {
      representation,
      likelihoodParams: calibratedNoise(representation, start, noise),
      diagnostics: {
        ...warned(start.diagnostics, ...warnings),
        ...(converged !== undefined && { converged }),
      },
    };
  },
});
