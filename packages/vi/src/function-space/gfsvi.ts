import {
  type Architecture,
  type Batch,
  defineMethod,
  type FitContext,
  type Fitted,
  type Likelihood,
  type LikelihoodParams,
  type MeanField,
  type Problem,
} from "@fsvi/model";
import {
  batchMean,
  expectedNll,
  getNoiseVariance,
  linearize,
  networkOptions,
  parseOptions,
  setUpNetwork,
} from "@fsvi/model/authoring";
import { contextSchema, gaussianPriorSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { getVariances, drawLinearized } from "../mean-field/distribution";
import { addDiagnostics } from "../common/diagnostics";
import { stackDraws } from "../common/tensors";
import { computeRegularizedKl } from "../divergences/regularized";
import { fitMeanField, independentTerms } from "../mean-field/fit";
import { meanFieldOptions, meanFieldPresets, presetOption } from "../mean-field/options";
import { attachPrior, referencePointsOption } from "./prior-return";

const schema = z.strictObject({
  ...networkOptions({ steps: 3000 }),
  ...meanFieldOptions({ initialVariance: 1e-3, trainingSamples: 2 }),
  prior: gaussianPriorSchema
    .prefault("gp")
    .describe("A Gaussian prior: gp, features or helmholtz. It is fitted first, and then frozen."),
  context: contextSchema
    .prefault("multiscale")
    .describe("Draws the context points, where the posterior is compared with the prior."),
  contextPoints: z
    .int()
    .positive()
    .max(2000)
    .default(64)
    .describe("M, the context points drawn at each step."),
  gamma: z
    .number()
    .positive()
    .default(1e-5)
    .describe(
      "γ, the regulariser of the KL divergence, in units of the standardised target's variance. A larger one weakens the prior.",
    ),
  variances: z
    .enum(["tied", "free"])
    .default("tied")
    .describe(
      "tied makes a weight's variance the product of one number for its input and one for its unit, which is much faster. free gives each weight its own.",
    ),
  referencePoints: referencePointsOption,
  preset: presetOption,
});

const samplingSchema = z.strictObject({
  samples: z.int().positive(),
  key: z.custom<Key>((value) => Object(value).shape, "expected a random key"),
});

/**
 * The batch's mean of −E_q log p(y | f) under the linearised network. For Gaussian noise of
 * variance σ² it is exact: the loss at the mean, plus Var f / 2σ². Otherwise it is sampled.
 */
export function linearizedNll(
  { architecture, likelihood }: { architecture: Architecture; likelihood: Likelihood },
  q: MeanField,
  likelihoodParams: LikelihoodParams,
  batch: Batch,
  options: {
    /** The number of Monte Carlo draws, where the expectation is sampled. Required. */
    samples: number;
    /** The source of those draws. Required. */
    key: Key;
  },
): Tensor {
  const { samples, key } = parseOptions("linearizedNll", samplingSchema, options);
  const noiseVariance = getNoiseVariance(likelihood, likelihoodParams);
  if (!noiseVariance) {
    const drawOutputs = (drawKey: Key) => drawLinearized(architecture, q, batch.x, drawKey);
    return expectedNll(likelihood, likelihoodParams, stackDraws(drawOutputs, samples, key), batch);
  }
  const linearization = linearize(architecture, q.mean, batch.x);
  const outputVariance = linearization.variance(getVariances(q));
  const varianceTerm = T.sum(T.div(outputVariance, T.mul(noiseVariance, 2)), -1);
  const nllAtMean = expectedNll(likelihood, likelihoodParams, linearization.output, batch);
  return T.add(nllAtMean, batchMean(varianceTerm, batch));
}

const GAMMA_GROWTH = 100;
const MAX_GAMMA = 1e-2;

// Not `instanceof`, since the error may come from another copy of tensor-core.
const isNotPositiveDefinite = (error: unknown) => Object(error).name === "NotPositiveDefiniteError";

/** Fits with `gamma`, and again with a larger one for as long as a covariance cannot be factored. */
async function fitWithRetries(
  fit: (gamma: number) => Promise<Fitted>,
  gamma: number,
): Promise<{ fitted: Fitted; gamma: number }> {
  try {
    return { fitted: await fit(gamma), gamma };
  } catch (error) {
    const nextGamma = gamma * GAMMA_GROWTH;
    if (isNotPositiveDefinite(error) && nextGamma <= MAX_GAMMA)
      return fitWithRetries(fit, nextGamma);
    throw error;
  }
}

async function fitGfsvi(
  problem: Problem,
  options: z.output<typeof schema>,
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const setup = setUpNetwork(problem, options.network);
  const { likelihood } = setup;
  const drawContext = options.context.bind(problem);
  const [priorKey, fitKey] = T.splitKey(key);
  const prior = await options.prior.fit(problem, {
    key: priorKey,
    monitor,
    architecture: setup.architecture,
  });

  function fitPosterior(gamma: number) {
    const estimate = independentTerms({
      expectedNll({ architecture, q, likelihoodParams, batch }, stepKey) {
        const sampling = { samples: options.trainingSamples, key: stepKey };
        return linearizedNll({ architecture, likelihood }, q, likelihoodParams, batch, sampling);
      },
      divergence({ architecture, q, tied }, stepKey) {
        const x = drawContext(stepKey, options.contextPoints);
        const linearization = linearize(architecture, q.mean, x);
        return computeRegularizedKl(linearization, { q, tied }, prior.covariance(x), gamma);
      },
    });
    return fitMeanField(setup, { linearized: true, estimate }, options, { key: fitKey, monitor });
  }

  const { fitted, gamma } = await fitWithRetries(fitPosterior, options.gamma);
  const warnings: string[] = [];
  if (gamma !== options.gamma)
    warnings.push(
      `gamma was raised from ${options.gamma} to ${gamma.toPrecision(1)} to factor the covariances, which weakens the prior.`,
    );
  const noted = addDiagnostics(fitted, { jitter: gamma * options.contextPoints, warnings });
  return attachPrior(noted, problem, options, { prior, key });
}

/**
 * Generalised function-space variational inference (Cinquin and Bamler, 2024). A linearised network
 * with mean-field weights is a Gaussian process. It is fitted under a Gaussian process prior by
 * maximising
 *
 * ```math
 * \sum_i \mathbb{E}_q \log p(y_i \mid f(x_i)) - \beta \operatorname{KL}_\gamma\big(q(f(X)) \,\|\, p(f(X))\big),
 * ```
 *
 * with {@link regularizedKl} at M new context points X each step. If a covariance cannot be
 * factored, training starts again with a hundred times γ, and the diagnostics carry a warning.
 *
 * Away from the data, predictions return to a `gpPrior` (see `referencePoints`).
 *
 * A step costs a few passes over the batch, plus M² per unit and output, or with free variances per weight.
 */
export const gfsvi = defineMethod({
  name: "gfsvi",
  summary: "Function-space variational inference, with a Gaussian process as the prior",
  tasks: ["regression", "classification"],
  schema,
  presets: {
    ...meanFieldPresets,
    trained: { ...meanFieldPresets.trained, referencePoints: 0 },
    images: {
      ...meanFieldPresets.images,
      steps: 3000,
      trainingSamples: 1,
      context: { type: "mixed", samplers: ["data", "box"] },
      contextPoints: 10,
      variances: "free",
    },
    paper: {
      network: { type: "mlp", hidden: [100, 100], activation: "tanh", dtype: "float64" },
      batchSize: 2000,
      context: "box",
      contextPoints: 500,
      gamma: 1e-10,
      variances: "free",
      referencePoints: 0,
    },
    paperImages: {
      network: "small-cnn",
      batchSize: 100,
      context: { type: "mixed", samplers: ["data", "box"] },
      contextPoints: 10,
    },
  },
  fit: fitGfsvi,
});
