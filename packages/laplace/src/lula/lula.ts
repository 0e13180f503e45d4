import { adam, defineMethod, train, type Weights } from "@fsvi/model";
import { count, drawOutliers, inPhase, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { approximate, fittedOf, laplaceOptions, requireOptions } from "../approximate";
import type { Rows } from "../curvature/directions";
import { WeightView } from "../jacobian/view";
import { laplaceFormat } from "../posterior/format";
import { startFrom, startPresets, tooFewRows, warned } from "../start";
import { lulaLoss } from "./objective";
import { widen } from "./widen";

const schema = z.strictObject({
  ...laplaceOptions,
  tune: z
    .enum(["validation", "none"])
    .default("none")
    .describe(
      "Whether the prior precision is then tuned. The widened weights are no mode, so there is no evidence.",
    ),
  units: z
    .union([count, z.array(count).min(1)])
    .default(50)
    .describe(
      "How many to add to each widened layer; or a list, from which the lowest loss chooses.",
    ),
  depth: count.default(1).describe("How many hidden layers to widen, from the last."),
  unitSteps: count.default(200).describe("Adam steps on the new units' weights."),
  unitLearningRate: positive.default(0.05).describe("Their step size."),
  inlierLoss: z
    .enum(["entropy", "nll"])
    .default("entropy")
    .describe("What is kept low on the held-out rows."),
  spread: z
    .enum(["log-variance", "variance"])
    .default("log-variance")
    .describe(
      "The doubt about a number: its Gaussian entropy, or as in the paper its variance, which has no bound.",
    ),
  fisherScale: z
    .enum(["data", "row"])
    .default("data")
    .describe(
      "A batch's Fisher information stands for all the data, as in the final posterior; or for one row, as in the authors' code.",
    ),
});

const OUTLIERS = 2000;

/**
 * {@link laplace} with learnable uncertainty (Kristiadi, Hein and Hennig, 2021). Hidden layers gain
 * units whose outgoing weights are 0, so no output changes. Those weights still have a posterior
 * variance, and the units' incoming weights are trained to minimise
 *
 * ```math
 * \operatorname{mean}_{x \in \text{held out}} H[p(\cdot \mid x)] - \operatorname{mean}_{x \in \text{outliers}} H[p(\cdot \mid x)].
 * ```
 *
 * The entropy H is under the probit predictive of a diagonal approximation from each batch. The real
 * approximation is fitted afterwards. A step costs about three forward passes.
 */
export const lula = defineMethod({
  name: "lula",
  summary: "A Laplace approximation with hidden units trained to doubt outliers",
  tasks: ["regression", "classification"],
  schema,
  presets: startPresets,
  format: laplaceFormat,
  async fit(problem, options, { key, monitor }) {
    requireOptions(problem, options);
    const [trainKey, fitKey, outlierKey, initKey, unitKey] = T.splitKey(key, 5);
    const blank = options.network.build(problem.x.shape.slice(1), problem.latents);
    widen(blank, blank.init(initKey), 1, options.depth);
    const start = await startFrom(problem, options, { key: trainKey, monitor }, true);
    const inliers = start.heldOut ?? start.training;
    const outliers = drawOutliers(problem, options.outliers, OUTLIERS, outlierKey);
    const batchSize = Math.min(options.batchSize, inliers.x.shape[0]);

    const candidates = [];
    for (const units of [options.units].flat()) {
      const { architecture, init, assemble } = widen(
        start.architecture,
        start.weights,
        units,
        options.depth,
      );
      const view = new WeightView(architecture, {
        lastLayerOnly: options.subset.type === "last-layer",
      });
      const loss = (free: Weights, { x, y }: Rows, stepKey: T.Key) =>
        lulaLoss(
          view,
          assemble(free),
          start.observer,
          { x, y },
          T.gather(outliers, T.randomInt(stepKey, outliers.shape[0], [batchSize])),
          {
            ...options,
            fisherScale:
              (options.fisherScale === "data" ? start.training.x.shape[0] : 1) / batchSize,
          },
        );
      const { params, diagnostics } = await train(
        { params: init(initKey), data: inliers, loss },
        {
          steps: options.unitSteps,
          batchSize,
          optimizer: adam({ learningRate: options.unitLearningRate }),
          validationFraction: 0,
          patience: 1,
        },
        { key: unitKey, monitor: inPhase(monitor, `training ${units} new units`) },
      );
      // All candidates see the same batches, so their last losses compare.
      candidates.push({
        architecture,
        weights: assemble(params),
        loss: diagnostics.lossTrace.slice(-10).reduce((a, b) => a + b),
      });
    }

    const { architecture, weights } = candidates.reduce((a, b) => (b.loss < a.loss ? b : a));
    const diagnostics = start.heldOut
      ? start.diagnostics
      : warned(start.diagnostics, tooFewRows("the new units learnt from the training rows"));
    const widened = { ...start, architecture, weights, diagnostics };
    const fitted = await approximate(
      problem,
      widened,
      { ...options, tune: start.heldOut ? options.tune : "none" },
      { key: fitKey, monitor },
    );
    return fittedOf(problem, widened, {
      ...fitted,
      state: { ...fitted.state, logEvidence: undefined },
    });
  },
});
