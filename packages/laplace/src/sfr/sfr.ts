import { defineMethod } from "@fsvi/model";
import { count, positive, predictiveSamplesOption, watched } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { startFrom, startOptions, startPresets, tooFewRows, warned } from "../start";
import {
  calibratedNoise,
  criterionOf,
  requireSuitable,
  searchTunable,
  validationOptions,
} from "../tuning/validation";
import { InducingKernel, requirePoints } from "./dual";
import { meanOption, sparseFormat, sparseRepresentation } from "./representation";

const schema = z.strictObject({
  ...startOptions,
  inducingPoints: count
    .default(512)
    .describe("M, drawn from the training inputs. They are saved with the model."),
  mean: meanOption,
  tune: z
    .enum(["validation", "none"])
    .default("validation")
    .describe("Whether the prior precision is tuned on held-out rows, with the weights fixed."),
  ...validationOptions,
  curvatureFloor: z
    .number()
    .min(0)
    .default(0.0099)
    .describe(
      "For classes, the least p(1 − p) of a row, so that rows that it is sure of still count.",
    ),
  jitter: positive
    .default(1e-8)
    .describe("The share of its diagonal that is added to the kernel at the inducing points."),
  predictiveSamples: predictiveSamplesOption,
});

/**
 * The sparse function-space representation (Scannell et al., 2024). Each output of a trained network
 * becomes a sparse Gaussian process with the kernel J Jᵀ / δ, whose M inducing points summarise all N
 * rows through the likelihood's slope α and curvature β at the network's outputs f:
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
    ...startPresets,
    images: { ...startPresets.images, inducingPoints: 50, mean: "network" },
  },
  format: sparseFormat,
  async fit(problem, options, { key, monitor }) {
    const { likelihood, x, latents } = problem;
    requireSuitable(options, likelihood);
    requirePoints(
      options.network.build(x.shape.slice(1), latents),
      Math.min(options.inducingPoints, x.shape[0]),
    );
    const [trainKey, pointKey, outlierKey, linkKey] = T.splitKey(key, 4);
    const validates = options.tune === "validation";
    const start = await startFrom(problem, options, { key: trainKey, monitor }, validates);
    const { training, heldOut, observer } = start;

    const rows = training.x.shape[0];
    const points = T.gather(
      training.x,
      T.slice(T.randomPermutation(pointKey, rows), 0, Math.min(options.inducingPoints, rows)),
    );
    const kernel = new InducingKernel(start.architecture, start.weights, points, options.jitter);
    const curvatureFloor = likelihood.task === "classification" ? options.curvatureFloor : 0;
    const duals = await watched(kernel.duals(observer, training, curvatureFloor), monitor);
    const eigen = T.eigh(duals.curvature);
    const at = (priorPrecision: number) =>
      sparseRepresentation(
        problem,
        {
          kernel,
          duals,
          priorPrecision,
          curvatureFloor,
          mean: options.mean,
          samples: options.predictiveSamples,
          key: linkKey,
        },
        eigen,
      );

    let { priorPrecision } = options;
    if (validates && heldOut) {
      const criterion = criterionOf(problem, heldOut, options, observer, outlierKey);
      const precisionOf = ({ logPrecision }: { logPrecision: T.Tensor }) =>
        Math.exp(logPrecision.item());
      const tuned = searchTunable(
        (tried) =>
          criterion
            .loss(at(precisionOf(tried)).latent(criterion.x, criterion.gaussian), observer)
            .item(),
        { logPrecision: T.scalar(Math.log(priorPrecision)), logNoiseScale: T.scalar(0) },
        observer,
        ["logPrecision"],
      );
      priorPrecision = precisionOf(await watched(tuned, monitor));
    }
    const representation = at(priorPrecision);
    const diagnostics =
      validates && !heldOut
        ? warned(start.diagnostics, tooFewRows("priorPrecision was not tuned"))
        : start.diagnostics;
    return {
      representation,
      likelihoodParams: calibratedNoise(representation, start, observer.noise),
      diagnostics,
    };
  },
});
