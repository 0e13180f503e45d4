import { adam, defineMethod, OptionError } from "@fsvi/model";
import { mapChunks, runWork, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { warnNoValidationSet } from "../common/diagnostics";
import { finishFit, fitLaplace, type LaplaceFit } from "../fitting/approximate";
import { fitMapEstimate, mapPresets } from "../fitting/map-estimate";
import { checkLaplaceOptions, laplaceOptions } from "../fitting/options";
import { laplaceFormat } from "../posterior/format";
import { addVariance, applyLink, type LinkSettings } from "../posterior/links";
import { initializeResidual, levelVariances, type Residual } from "../posterior/residual";
import { createCriterion, type ValidationCriterion } from "../tuning/validation";

const schema = z.strictObject({
  ...laplaceOptions,
  residualScale: z
    .number()
    .positive()
    .default(1e-3)
    .describe("s², the variance scale of the residual at each layer, before tuning."),
  residualReach: z
    .number()
    .positive()
    .default(1)
    .describe("ρ, the residual's lengthscale, in units of each activation (see residualUnit)."),
  residualUnit: z
    .enum(["deviation", "magnitude"])
    .default("deviation")
    .describe(
      "What each activation is measured in: its standard deviation on the training set, as in the paper; or its mean absolute value there, as in the authors' code, which reacts far more to units that are seldom active.",
    ),
  tuneResidual: z
    .boolean()
    .default(true)
    .describe(
      "Fits each layer's s² to the validation set, and with an outlierWeight to outliers too.",
    ),
});

/** A scale falls by a factor of at most e¹⁰ in these steps, so some residual always remains. */
const TUNING_STEPS = 100;
const LEARNING_RATE = 0.1;

/** Fits each level's s² by Adam. The base posterior is fixed, so its moments are computed once. */
function* tuneResidual(
  { state, observation }: LaplaceFit,
  residual: Residual,
  criterion: ValidationCriterion,
): Work<Residual> {
  const { approximation, link } = state;
  const { design, weights } = approximation.parts;
  const network = { architecture: design.view.architecture, weights };
  const predictChunk = T.jit((x: Tensor) => ({
    baseMoments: approximation.predictMoments(x),
    unscaledVariances: levelVariances(network, residual, x),
  }));
  const { baseMoments, unscaledVariances } = mapChunks(
    criterion.x,
    approximation.rowCost,
    predictChunk,
  );
  const linearizedLink: LinkSettings =
    link.predictive === "network" ? { ...link, predictive: "sampled" } : link;

  function computeLoss(logScales: Tensor): Tensor {
    const moments = addVariance(baseMoments, T.matmul(unscaledVariances, T.exp(logScales)));
    return criterion.loss(applyLink(moments, linearizedLink, criterion.isGaussian), observation);
  }

  const optimizer = adam({ learningRate: LEARNING_RATE });
  const descent = T.stateful(
    (adamState) => [optimizer.update(adamState, T.grad(computeLoss)(adamState.params)), null],
    optimizer.init(residual.logScales),
  );
  for (let step = 0; step < TUNING_STEPS; step++) {
    yield { phase: "tuning the residual", step, steps: TUNING_STEPS };
    descent.step();
  }
  const logScales = descent.state().params;
  if (!Number.isFinite(T.sum(logScales).item())) {
    throw new T.NumericalError(
      "Tuning the residual gave scales that are not finite. Change residualScale or residualReach, or use tuneResidual: false.",
    );
  }
  return { ...residual, logScales };
}

/**
 * {@link laplace} with a ReLU-GP residual (Kristiadi, Hein and Hennig, 2021). Each output gains an
 * independent zero-mean Gaussian process on the standardised activations z of each layer, whose variance is
 *
 * ```math
 * v(x) = \sum_l s_l^2 \operatorname{mean}_i \frac{|z_{l,i}(x)|^3}{3}.
 * ```
 *
 * The mean is untouched. Far from the data v outgrows any logit of a ReLU network, so under the probit
 * predictive all classes become equally likely, which a Laplace approximation alone does not ensure.
 * It adds one pass over the data, and little to a prediction.
 */
export const rgpr = defineMethod({
  name: "rgpr",
  summary: "A Laplace approximation whose uncertainty grows far from the data",
  tasks: ["regression", "classification"],
  schema,
  presets: mapPresets,
  format: laplaceFormat,
  async fit(problem, options, { key, monitor }) {
    checkLaplaceOptions(problem, options);
    if (options.predictive === "map") {
      throw new OptionError('rgpr only adds variance, which predictive: "map" ignores.');
    }
    const [trainKey, fitKey, outlierKey] = T.splitKey(key, 3);
    const needsValidation = options.tuneResidual || options.tune === "validation";
    const map = await fitMapEstimate(problem, options, { key: trainKey, monitor }, needsValidation);
    const { training, validation } = map;
    const base = await fitLaplace(problem, map, options, { key: fitKey, monitor });

    let residual = await runWork(initializeResidual(map, training.x, options), monitor);
    let { diagnostics } = base;
    if (options.tuneResidual && validation) {
      const criterion = createCriterion(problem, validation, options, base.observation, outlierKey);
      residual = await runWork(tuneResidual(base, residual, criterion), monitor);
    } else if (options.tuneResidual) {
      diagnostics = warnNoValidationSet(diagnostics, "residualScale was not tuned");
    }
    // The base approximation's evidence does not count the residual.
    const state = { ...base.state, residual, logEvidence: undefined };
    return finishFit(problem, { ...base, state, diagnostics }, validation);
  },
});
