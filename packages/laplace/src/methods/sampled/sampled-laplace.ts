import { type Architecture, defineMethod, type Weights } from "@fsvi/model";
import { runWork } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { addWarning, recordConvergence } from "../../common/diagnostics";
import { requireEntries } from "../../common/limits";
import { fitMapEstimate, mapOptions, mapPresets } from "../../fitting/map-estimate";
import { WeightView } from "../../jacobian/view";
import { calibrateNoise } from "../../tuning/validation";
import { LinearModel } from "./linear-model";
import { drawPosterior } from "./mackay";
import { linkOption, tangentFormat, tangentSamples } from "./representation";
import { solverOption } from "./solvers";

const schema = z.strictObject({
  ...mapOptions,
  samples: z
    .int()
    .positive()
    .default(64)
    .describe(
      "k, the number of draws that it predicts with. A variance has a relative error of about √(2/k).",
    ),
  solver: solverOption,
  preconditionerRank: z
    .int()
    .min(0)
    .default(100)
    .describe(
      "How many eigenvectors of the curvature precondition the solver. Each costs as much memory as a draw.",
    ),
  prior: z
    .enum(["isotropic", "g"])
    .default("isotropic")
    .describe(
      "The prior on the weights. The g-prior scales each weight by its curvature, which suits normalisation layers.",
    ),
  priorGroups: z
    .enum(["shared", "per-layer"])
    .default("shared")
    .describe(
      "One prior precision, or one for each layer. Those for each layer may never converge.",
    ),
  evidenceSteps: z
    .int()
    .min(0)
    .default(8)
    .describe(
      "The most MacKay updates of the prior precision and a learned noise. They stop once both move by under 5%.",
    ),
  evidenceSamples: z
    .int()
    .positive()
    .default(16)
    .describe("The number of draws for each of those updates."),
  estimator: z
    .enum(["data", "weights"])
    .default("data")
    .describe(
      "How γ, the effective number of weights, is estimated: from the draws' outputs; or from their weights, which is much noisier, and is always used with per-layer precisions.",
    ),
  offset: z
    .boolean()
    .default(true)
    .describe(
      "Whether the updates keep the constant term of the linearised network. Without it they take the model as J θ, which holds only if every layer but the last is normalised.",
    ),
  predictive: linkOption,
});

/** Puts the weights in the order in which draws are saved: layer by layer, each before its bias. */
function orderWeights({ layers }: Architecture, weights: Weights): Weights {
  return Object.fromEntries(
    layers.map(({ name }) => [name, { weight: weights[name].weight, bias: weights[name].bias }]),
  );
}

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
    ...mapPresets,
    images: { ...mapPresets.images, samples: 32, evidenceSamples: 4, solver: "sgd" },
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
    const map = await fitMapEstimate(problem, options, { key: trainKey, monitor }, false);
    const { architecture, training } = map;
    const weights = orderWeights(architecture, map.weights);
    const data = { x: training.x, y: T.cast(training.y, "float64") };
    const model = new LinearModel(architecture, weights, likelihood, data);
    const draws = await runWork(
      drawPosterior(model, map.observation.likelihoodParams, options, drawKey),
      monitor,
    );
    const representation = tangentSamples(problem, {
      architecture,
      weights,
      perturbations: T.cast(draws.perturbations, architecture.dtype),
      predictive,
      precisionPath: draws.precisionPath,
      effectiveWeights: draws.effectiveWeights,
    });

    let { diagnostics } = map;
    if (solver.type !== "sgd") {
      const remedy = "Raise solver.maxIterations or preconditionerRank.";
      diagnostics = recordConvergence(diagnostics, draws.residual, solver.tolerance, remedy);
    }
    if (!draws.hasSettled) {
      diagnostics = addWarning(
        diagnostics,
        "The prior precision had not settled. See precisionPath, and raise evidenceSteps.",
      );
    }
    const observation = { likelihood, likelihoodParams: draws.likelihoodParams };
    const likelihoodParams = calibrateNoise(representation, observation, map.validation);
    return { representation, likelihoodParams, diagnostics };
  },
});
