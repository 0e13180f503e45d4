import { defineMethod } from "@fsvi/model";
import { commonOptions, runWork } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { warnNoValidationSet } from "../../common/diagnostics";
import { fitMapEstimate, mapOptions, mapPresets } from "../../fitting/map-estimate";
import type { TuningParams } from "../../tuning/hyperparameters";
import {
  calibrateNoise,
  checkValidationOptions,
  createCriterion,
  searchHyperparameters,
  validationOptions,
} from "../../tuning/validation";
import { InducingKernel, requireInducingPoints } from "./dual";
import { meanOption, sparseFormat, sparseRepresentation } from "./representation";

const schema = z.strictObject({
  ...mapOptions,
  inducingPoints: z
    .int()
    .positive()
    .default(512)
    .describe(
      "M, the number of inducing points. They are drawn from the training inputs, and saved with the model.",
    ),
  mean: meanOption,
  tune: z
    .enum(["validation", "none"])
    .default("validation")
    .describe("Whether the prior precision is tuned on a validation set, with the weights fixed."),
  ...validationOptions,
  curvatureFloor: z
    .number()
    .min(0)
    .default(0.0099)
    .describe(
      "For classification, the least curvature p(1 − p) of a row, so that confidently classified rows still count.",
    ),
  jitter: z
    .number()
    .positive()
    .default(1e-8)
    .describe("The share of its diagonal that is added to the kernel at the inducing points."),
  predictiveSamples: commonOptions.predictiveSamples,
});

/** At most `maxPoints` of the rows of `x`, in random order. */
function drawInducingPoints(x: T.Tensor, maxPoints: number, key: T.Key): T.Tensor {
  const rows = x.shape[0];
  return T.gather(x, T.slice(T.randomPermutation(key, rows), 0, Math.min(maxPoints, rows)));
}

const getPrecision = ({ logPrecision }: TuningParams) => Math.exp(logPrecision.item());

/**
 * The sparse function-space representation (Scannell et al., 2024). Each output of a trained network
 * becomes a sparse Gaussian process with the kernel J Jᵀ / δ, whose M inducing points summarise all N
 * rows through the log likelihood's gradient α and curvature β at the network's outputs f:
 *
 * ```math
 * B = \sum_i \beta_i k_i k_i^\top, \quad
 * m(x) = k_x^\top (K + B)^{-1} \sum_i k_i (\alpha_i + \beta_i f_i), \quad
 * v(x) = k_{xx} - k_x^\top \big(K^{-1} - (K + B)^{-1}\big) k_x.
 * ```
 *
 * The mean is that of the authors' code. `update` adds rows to both sums, with no retraining, and for
 * Gaussian noise is exact. For each output it costs N M (M + the network's width) + M³.
 */
export const sfr = defineMethod({
  name: "sfr",
  summary:
    "A trained network as a sparse Gaussian process, which takes new data without retraining",
  tasks: ["regression", "classification"],
  schema,
  presets: {
    ...mapPresets,
    images: { ...mapPresets.images, inducingPoints: 50, mean: "network" },
  },
  format: sparseFormat,
  async fit(problem, options, { key, monitor }) {
    const { likelihood, x, latents } = problem;
    checkValidationOptions(options, likelihood);
    requireInducingPoints(
      options.network.build(x.shape.slice(1), latents),
      Math.min(options.inducingPoints, x.shape[0]),
    );
    const [trainKey, pointKey, outlierKey, linkKey] = T.splitKey(key, 4);
    const needsValidation = options.tune === "validation";
    const map = await fitMapEstimate(problem, options, { key: trainKey, monitor }, needsValidation);
    const { training, validation, observation } = map;

    const points = drawInducingPoints(training.x, options.inducingPoints, pointKey);
    const kernel = new InducingKernel(map.architecture, map.weights, points, options.jitter);
    const curvatureFloor = likelihood.task === "classification" ? options.curvatureFloor : 0;
    const duals = await runWork(kernel.sumDuals(observation, training, curvatureFloor), monitor);
    const eigen = T.eigh(duals.curvature);
    const { mean, predictiveSamples: samples } = options;
    const state = { kernel, duals, curvatureFloor, mean, samples, key: linkKey };
    const createRepresentation = (priorPrecision: number) =>
      sparseRepresentation(problem, { ...state, priorPrecision }, eigen);

    let { priorPrecision } = options;
    let { diagnostics } = map;
    if (needsValidation && validation) {
      const criterion = createCriterion(problem, validation, options, observation, outlierKey);
      const computeLoss = (params: TuningParams) => {
        const candidate = createRepresentation(getPrecision(params));
        const latent = candidate.latent(criterion.x, criterion.isGaussian);
        return criterion.loss(latent, observation).item();
      };
      const initial = {
        logPrecision: T.scalar(Math.log(priorPrecision)),
        logNoiseScale: T.scalar(0),
      };
      const search = searchHyperparameters(computeLoss, initial, observation, {
        tuneNoise: false,
      });
      priorPrecision = getPrecision(await runWork(search, monitor));
    } else if (needsValidation) {
      diagnostics = warnNoValidationSet(diagnostics, "priorPrecision was not tuned");
    }
    const representation = createRepresentation(priorPrecision);
    const likelihoodParams = calibrateNoise(representation, observation, validation);
    return { representation, likelihoodParams, diagnostics };
  },
});
