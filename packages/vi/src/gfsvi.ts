import {
  type Architecture,
  type Batch,
  defineMethod,
  type Likelihood,
  type LikelihoodParams,
  type MeanField,
} from "@fsvi/model";
import {
  additiveNoise,
  batchMean,
  count,
  drawLinearized,
  expectedNll,
  jacobianVariance,
  linearize,
  networkOptions,
  positive,
  setUpNetwork,
  variancesOf,
} from "@fsvi/model/internal";
import { contextSchema, gaussianPriorSchema } from "@fsvi/priors/internal";
import {
  add,
  div,
  type Key,
  mul,
  NotPositiveDefiniteError,
  splitKey,
  sum,
  type Tensor,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { regularizedKl } from "./divergences/regularized";
import {
  draws,
  fitVariational,
  separately,
  variationalOptions,
  variationalPresets,
} from "./variational";

const schema = z.strictObject({
  ...networkOptions({ steps: 3000, batchSize: 256 }),
  ...variationalOptions({ initialVariance: 1e-3, trainingSamples: 4 }),
  prior: gaussianPriorSchema
    .prefault("gp")
    .describe("A Gaussian prior: gp, features or helmholtz. It is fitted first, and then frozen."),
  context: contextSchema
    .prefault("box")
    .describe("Where the functions are compared with the prior."),
  contextPoints: count.max(2000).default(64).describe("M, the points drawn at each step."),
  gamma: positive
    .default(1e-5)
    .describe("γ, in units of the standardised target's variance. A larger one weakens the prior."),
});

/** The batch's mean of −E log p(y | f) under the linearised network: exact for Gaussian noise, and otherwise sampled. */
export function linearizedNll(
  { architecture, likelihood }: { architecture: Architecture; likelihood: Likelihood },
  q: MeanField,
  noise: LikelihoodParams,
  batch: Batch,
  { samples, key }: { samples: number; key: Key },
): Tensor {
  const noiseVariance = additiveNoise(likelihood, noise);
  if (!noiseVariance) {
    return expectedNll(
      likelihood,
      noise,
      draws((k) => drawLinearized(architecture, q, batch.x, k), samples, key),
      batch,
    );
  }
  const linear = linearize(architecture, q.mean, batch.x);
  const spread = sum(div(jacobianVariance(linear, variancesOf(q)), mul(noiseVariance, 2)), -1);
  return add(expectedNll(likelihood, noise, linear.output, batch), batchMean(spread, batch));
}

const MAX_GAMMA = 1e-2;

/**
 * Generalised function-space variational inference (Cinquin and Bamler, 2024). A linearised network
 * with mean-field weights is a Gaussian process. It is fitted under a true GP prior by maximising
 *
 * ```math
 * \sum_i \mathbb{E}_q \log p(y_i \mid f(x_i)) - \beta \operatorname{KL}_\gamma\big(q(f(X)) \,\|\, p(f(X))\big),
 * ```
 *
 * with {@link regularizedKl} at M fresh context points X each step. If a covariance cannot be
 * factored, training starts again with a hundred times γ, and says so.
 *
 * A step costs a few passes over the batch, plus M² per weight and output.
 */
export const gfsvi = defineMethod({
  name: "gfsvi",
  summary: "Function-space variational inference, with a Gaussian process as the prior",
  tasks: ["regression", "classification"],
  schema,
  presets: {
    ...variationalPresets,
    images: {
      ...variationalPresets.images,
      steps: 3000,
      trainingSamples: 1,
      context: { type: "mixed", samplers: ["data", "box"] },
      contextPoints: 10,
    },
  },
  async fit(problem, options, { key, monitor }) {
    const setup = setUpNetwork(problem, options.network);
    const drawContext = options.context.bind(problem);
    const [priorKey, fitKey] = splitKey(key);
    const prior = await options.prior.fit(problem, {
      key: priorKey,
      monitor,
      architecture: setup.architecture,
    });

    const fitWith = (gamma: number) =>
      fitVariational(
        setup,
        {
          linearized: true,
          terms: separately({
            expectedNll: (architecture, q, noise, batch, stepKey) =>
              linearizedNll({ ...setup, architecture }, q, noise, batch, {
                samples: options.trainingSamples,
                key: stepKey,
              }),
            divergence(architecture, q, stepKey) {
              const x = drawContext(stepKey, options.contextPoints);
              return regularizedKl(architecture, q, x, prior.covariance(x), gamma);
            },
          }),
        },
        options,
        { key: fitKey, monitor },
      );

    for (let { gamma } = options; ; gamma *= 100) {
      try {
        const fitted = await fitWith(gamma);
        const warnings =
          gamma === options.gamma
            ? []
            : [
                `gamma was raised from ${options.gamma} to ${gamma.toPrecision(1)} to factor the covariances, which weakens the prior.`,
              ];
        const priorKernels = prior.kernels?.map((kernel) => kernel.toJSON());
        return {
          ...fitted,
          diagnostics: {
            ...fitted.diagnostics,
            jitter: gamma * options.contextPoints,
            priorKernels,
            warnings,
          },
        };
      } catch (error) {
        if (!(error instanceof NotPositiveDefiniteError) || gamma * 100 > MAX_GAMMA) throw error;
      }
    }
  },
});
