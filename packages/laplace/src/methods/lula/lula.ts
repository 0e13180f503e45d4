import { adam, defineMethod, type FitContext, train, type Weights } from "@fsvi/model";
import { drawOutliers, renamePhase } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { warnNoValidationSet } from "../../common/diagnostics";
import type { Rows } from "../../curvature/observation";
import { finishFit, fitLaplace } from "../../fitting/approximate";
import { fitMapEstimate, type MapEstimate, mapPresets } from "../../fitting/map-estimate";
import { checkLaplaceOptions, laplaceOptions } from "../../fitting/options";
import { WeightView } from "../../jacobian/view";
import { laplaceFormat } from "../../posterior/format";
import { lulaLoss } from "./objective";
import { widenNetwork } from "./widen";

const schema = z.strictObject({
  ...laplaceOptions,
  tune: z
    .enum(["validation", "none"])
    .default("none")
    .describe(
      "Whether the prior precision is then tuned. The widened weights are not a mode, so there is no evidence.",
    ),
  units: z
    .union([z.int().positive(), z.array(z.int().positive()).min(1)])
    .default(50)
    .describe(
      "How many units to add to each widened layer; or a list of counts, of which the one with the lowest loss is kept.",
    ),
  depth: z.int().positive().default(1).describe("How many hidden layers to widen, from the last."),
  unitSteps: z.int().positive().default(200).describe("Adam steps on the new units' weights."),
  unitLearningRate: z
    .number()
    .positive()
    .default(0.05)
    .describe("The learning rate of those steps."),
  inlierLoss: z
    .enum(["entropy", "nll"])
    .default("entropy")
    .describe(
      "What is minimised on the validation set: the predictive entropy, or the negative log likelihood.",
    ),
  spread: z
    .enum(["log-variance", "variance"])
    .default("log-variance")
    .describe(
      "The measure of uncertainty in regression: the Gaussian entropy, or as in the paper the variance, which has no bound.",
    ),
  fisherScale: z
    .enum(["data", "row"])
    .default("data")
    .describe(
      "A batch's Fisher information stands for all the data, as in the final posterior; or for one row, as in the authors' code.",
    ),
});

const OUTLIER_COUNT = 2000;

/** How many entries at the end of a loss trace are summed to compare candidates. */
const FINAL_LOSSES = 10;

/** Widens the network by `units`, and trains the weights into them. */
async function trainNewUnits(
  map: MapEstimate,
  units: number,
  outliers: T.Tensor,
  options: z.output<typeof schema>,
  initKey: T.Key,
  { key, monitor }: FitContext,
) {
  const { architecture, init, assemble } = widenNetwork(
    map.architecture,
    map.weights,
    units,
    options.depth,
  );
  const view = new WeightView(architecture, {
    lastLayerOnly: options.subset.type === "last-layer",
  });
  const inliers = map.validation ?? map.training;
  const batchSize = Math.min(options.batchSize, inliers.x.shape[0]);
  const fisherRows = options.fisherScale === "data" ? map.training.x.shape[0] : 1;
  const settings = { ...options, fisherScale: fisherRows / batchSize };

  function loss(newWeights: Weights, { x, y }: Rows, stepKey: T.Key): T.Tensor {
    const outlierBatch = T.gather(outliers, T.randomInt(stepKey, outliers.shape[0], [batchSize]));
    return lulaLoss(view, assemble(newWeights), map.observation, { x, y }, outlierBatch, settings);
  }

  const { params, diagnostics } = await train(
    { params: init(initKey), data: inliers, loss },
    {
      steps: options.unitSteps,
      batchSize,
      optimizer: adam({ learningRate: options.unitLearningRate }),
      validationFraction: 0,
      patience: 1,
    },
    { key, monitor: renamePhase(monitor, `training ${units} new units`) },
  );
  const finalLoss = diagnostics.lossTrace.slice(-FINAL_LOSSES).reduce((a, b) => a + b);
  return { architecture, weights: assemble(params), finalLoss };
}

/**
 * {@link laplace} with learnable uncertainty (Kristiadi, Hein and Hennig, 2021). Hidden layers gain
 * units whose outgoing weights are 0, so no output changes. Those weights still have a posterior
 * variance, and the units' incoming weights are trained to minimise
 *
 * ```math
 * \operatorname{mean}_{x \in \text{validation}} H[p(\cdot \mid x)] - \operatorname{mean}_{x \in \text{outliers}} H[p(\cdot \mid x)].
 * ```
 *
 * The entropy H is under the probit predictive of a diagonal approximation from each batch. The real
 * approximation is fitted afterwards. A step costs about three forward passes.
 */
export const lula = defineMethod({
  name: "lula",
  summary: "A Laplace approximation with hidden units trained to raise the uncertainty on outliers",
  tasks: ["regression", "classification"],
  schema,
  presets: mapPresets,
  format: laplaceFormat,
  async fit(problem, options, { key, monitor }) {
    checkLaplaceOptions(problem, options);
    const [trainKey, fitKey, outlierKey, initKey, unitKey] = T.splitKey(key, 5);
    // Refuses a network that cannot be widened, before any time is spent on training.
    const untrained = options.network.build(problem.x.shape.slice(1), problem.latents);
    widenNetwork(untrained, untrained.init(initKey), 1, options.depth);

    const map = await fitMapEstimate(problem, options, { key: trainKey, monitor }, true);
    const outliers = drawOutliers(problem, options.outliers, OUTLIER_COUNT, outlierKey);

    // All candidates share a key and so see the same batches, which makes their losses comparable.
    const unitContext = { key: unitKey, monitor };
    const candidates = [];
    for (const units of [options.units].flat()) {
      candidates.push(await trainNewUnits(map, units, outliers, options, initKey, unitContext));
    }
    const { architecture, weights } = candidates.reduce((best, candidate) =>
      candidate.finalLoss < best.finalLoss ? candidate : best,
    );

    const diagnostics = map.validation
      ? map.diagnostics
      : warnNoValidationSet(map.diagnostics, "the new units learnt from the training rows");
    const widened = { ...map, architecture, weights, diagnostics };
    const tune = map.validation ? options.tune : "none";
    const fit = await fitLaplace(problem, widened, { ...options, tune }, { key: fitKey, monitor });
    const state = { ...fit.state, logEvidence: undefined };
    return finishFit(problem, { ...fit, state }, map.validation);
  },
});
