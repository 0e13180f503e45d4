import { defineMethod, type FitContext, type Fitted, OptionError, type Problem } from "@fsvi/model";
import { expectedNll, networkOptions, setUpNetwork } from "@fsvi/model/authoring";
import type { DrawContext } from "@fsvi/priors";
import { contextSchema, priorSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { drawNetwork } from "../mean-field/distribution";
import { stackDraws } from "../common/tensors";
import { klSurrogate } from "../divergences/kl-surrogate";
import { type Elbo, fitMeanField } from "../mean-field/fit";
import { meanFieldOptions, meanFieldPresets, presetOption } from "../mean-field/options";
import { attachPrior, referencePointsOption } from "./prior-return";

const schema = z.strictObject({
  ...networkOptions({ steps: 3000 }),
  ...meanFieldOptions({ initialVariance: 1e-4 }),
  trainingSamples: z
    .int()
    .positive()
    .min(2)
    .max(1000)
    .optional()
    .describe(
      "n, the functions drawn at each step, from which the scores are estimated. Defaults to 8 under a Gaussian prior, and otherwise to 32.",
    ),
  prior: priorSchema
    .prefault("gp")
    .describe(
      "Any prior. A Gaussian one has an exact score; that of any other is estimated from its draws.",
    ),
  context: contextSchema
    .prefault("multiscale")
    .describe(
      "Draws the context points, where the posterior is compared with the prior, besides the batch.",
    ),
  contextPoints: z
    .int()
    .positive()
    .max(2000)
    .default(10)
    .describe("M, the context points drawn at each step."),
  adversarial: z
    .boolean()
    .default(false)
    .describe(
      "Keeps one set of M context points, and moves them within their box to where the KL divergence is largest.",
    ),
  gamma: z
    .number()
    .positive()
    .optional()
    .describe(
      "γ, the standard deviation of white noise on both the posterior and the prior, in standardised units. Defaults to 0.2 under a Gaussian prior, and otherwise to 0.05.",
    ),
  annealing: z
    .number()
    .min(0)
    .max(1)
    .default(0)
    .describe("The share of the steps over which the KL weight rises from 0."),
  referencePoints: referencePointsOption,
  preset: presetOption,
});

/** The estimated entropy is too low, so the prior pulls too hard on fine detail. More noise hides that detail from it. */
const GAUSSIAN_PRIOR_DEFAULTS = { trainingSamples: 8, gamma: 0.2 };

/** The prior's own score comes from as many draws. */
const IMPLICIT_PRIOR_DEFAULTS = { trainingSamples: 32, gamma: 0.05 };

/** Trainable context points, held as the logits of their positions in a box. */
interface AdversarialPoints {
  readonly initialLogits: Tensor;
  /** Reverses the gradient, so that the points maximise the loss that the weights minimise. */
  toPoints(logits: Tensor): Tensor;
}

/** The box is that of many draws from the context sampler, the first of which are the start. */
function initAdversarialPoints(
  drawContext: DrawContext,
  size: number,
  key: Key,
): AdversarialPoints {
  const draws = drawContext(key, Math.max(size, 1000));
  const low = T.min(draws, 0);
  const high = T.max(draws, 0);
  const position = T.div(T.sub(T.slice(draws, 0, size), low), T.maximum(T.sub(high, low), 1e-12));
  // Kept within [0.01, 0.99], so that the logits are finite.
  const inset = T.add(T.mul(position, 0.98), 0.01);
  return {
    initialLogits: T.sub(T.log(inset), T.log1p(T.neg(inset))),
    toPoints(logits) {
      const reversed = T.sub(T.mul(T.stopGradient(logits), 2), logits);
      return T.add(low, T.mul(T.sub(high, low), T.sigmoid(reversed)));
    },
  };
}

async function fitFbnn(
  problem: Problem,
  options: z.output<typeof schema>,
  { key, monitor }: FitContext,
): Promise<Fitted> {
  if (options.adversarial && !options.prior.isGaussian)
    throw new OptionError(
      "adversarial needs a Gaussian prior, whose density is differentiable in the points.",
    );
  const defaults = options.prior.isGaussian ? GAUSSIAN_PRIOR_DEFAULTS : IMPLICIT_PRIOR_DEFAULTS;
  const { trainingSamples = defaults.trainingSamples, gamma = defaults.gamma } = options;
  const setup = setUpNetwork(problem, options.network);
  const drawContext = options.context.bind(problem);
  const [priorKey, fitKey, pointKey] = T.splitKey(key, 3);
  const prior = await options.prior.fit(problem, {
    key: priorKey,
    monitor,
    architecture: setup.architecture,
  });
  const adversary = options.adversarial
    ? initAdversarialPoints(drawContext, options.contextPoints, pointKey)
    : undefined;

  const elbo: Elbo = {
    linearized: false,
    auxiliary: adversary?.initialLogits,
    estimate({ architecture, q, likelihoodParams, auxiliary, batch }, stepKey) {
      const [contextKey, drawsKey, noiseKey] = T.splitKey(stepKey, 3);
      const contextX = adversary
        ? adversary.toPoints(auxiliary as Tensor)
        : drawContext(contextKey, options.contextPoints);
      const x = T.concat([T.cast(batch.x, "float64"), contextX]);
      const drawOutputs = (drawKey: Key) => drawNetwork(architecture, q, x, drawKey);
      const outputs = stackDraws(drawOutputs, trainingSamples, drawsKey);
      const batchOutputs = T.slice(outputs, 0, batch.weights.size, 1);
      const annealingFactor =
        options.annealing > 0
          ? T.minimum(T.div(batch.progress as Tensor, options.annealing), 1)
          : 1;
      return {
        expectedNll: expectedNll(setup.likelihood, likelihoodParams, batchOutputs, batch),
        divergence: T.mul(klSurrogate(outputs, x, prior, gamma, noiseKey), annealingFactor),
      };
    },
  };
  const fitted = await fitMeanField(setup, elbo, options, { key: fitKey, monitor });
  return attachPrior(fitted, problem, options, { prior, key });
}

/**
 * The functional variational Bayesian neural network (Sun, Zhang, Shi and Grosse, 2019). A
 * mean-field network, not linearised, is fitted under any prior that can be sampled. With X the
 * batch and M context points,
 *
 * ```math
 * \nabla \operatorname{KL}\big(q(f(X)) \,\|\, p(f(X))\big) = \mathbb{E}_q\big[(\nabla f)^\top
 * \big(\nabla_f \log q - \nabla_f \log p\big)\big],
 * ```
 *
 * where each unknown score comes from {@link steinScore}. That estimate is biased towards narrow
 * posteriors. The paper's eq. 10 is `klWeight: "batch"`. The loss trace holds only the likelihood
 * term, since the divergence is known only by its gradient. A step costs n passes over X, plus n³.
 */
export const fbnn = defineMethod({
  name: "fbnn",
  summary: "A functional variational network, under any prior that can be sampled",
  tasks: ["regression", "classification"],
  schema,
  presets: {
    ...meanFieldPresets,
    trained: { ...meanFieldPresets.trained, referencePoints: 0 },
    images: {
      ...meanFieldPresets.images,
      steps: 2000,
      batchSize: 32,
      trainingSamples: 8,
      prior: "features",
      context: "augmented",
      contextPoints: 8,
      gamma: 0.05,
    },
    paper: {
      network: { type: "mlp", hidden: [50], activation: "relu" },
      optimizer: { type: "adam", learningRate: 1e-3 },
      batchSize: 20,
      initialVariance: Math.exp(-4),
      trainingSamples: 100,
      klWeight: "batch",
      prior: { type: "gp", kernel: "rbf" },
      context: "box",
      contextPoints: 5,
      gamma: 0.01,
      referencePoints: 0,
    },
    // The paper has no experiment on images, so they keep their own network.
    paperImages: { network: "small-cnn" },
  },
  fit: fitFbnn,
});
