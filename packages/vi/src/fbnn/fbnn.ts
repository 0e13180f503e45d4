import { defineMethod, OptionError } from "@fsvi/model";
import {
  count,
  drawNetwork,
  expectedNll,
  networkOptions,
  positive,
  setUpNetwork,
} from "@fsvi/model/internal";
import type { DrawContext } from "@fsvi/priors";
import { contextSchema, priorSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { draws, fitVariational, variationalOptions, variationalPresets } from "../variational";
import { klSurrogate } from "./divergence";

const schema = z.strictObject({
  ...networkOptions({ steps: 4000, batchSize: 32, network: { hidden: [50] } }),
  ...variationalOptions({ initialVariance: 1e-4, klWeight: 1 }),
  trainingSamples: count
    .min(2)
    .max(1000)
    .default(32)
    .describe("n, the functions drawn at each step, from which the scores are estimated."),
  prior: priorSchema
    .prefault("gp")
    .describe(
      "Any prior. A Gaussian one has an exact score; that of any other is estimated from its draws.",
    ),
  context: contextSchema
    .prefault("box")
    .describe("Where the functions are compared with the prior, besides the batch."),
  contextPoints: count.max(2000).default(10).describe("M, the points drawn at each step."),
  adversarial: z
    .boolean()
    .default(false)
    .describe(
      "Keeps the M points, and moves them within their box to where the divergence is largest.",
    ),
  gamma: positive
    .default(0.05)
    .describe(
      "γ, the deviation of white noise on both sides of the divergence, in standardised units.",
    ),
  annealing: z
    .number()
    .min(0)
    .max(1)
    .default(0)
    .describe("The share of the steps over which the divergence's weight rises from 0."),
});

/** Points as logits of their place in the sampler's box. Their gradient is reversed, so that they climb what the rest descends. */
function adversary(
  drawContext: DrawContext,
  count: number,
  key: Key,
): { start: Tensor; points(logits: Tensor): Tensor } {
  const cloud = drawContext(key, Math.max(count, 1000));
  const low = T.min(cloud, 0);
  const high = T.max(cloud, 0);
  const place = T.add(
    T.mul(T.div(T.sub(T.slice(cloud, 0, count), low), T.maximum(T.sub(high, low), 1e-12)), 0.98),
    0.01,
  );
  return {
    start: T.sub(T.log(place), T.log1p(T.neg(place))),
    points: (logits) =>
      T.add(
        low,
        T.mul(T.sub(high, low), T.sigmoid(T.sub(T.mul(T.stopGradient(logits), 2), logits))),
      ),
  };
}

/**
 * The functional variational network (Sun, Zhang, Shi and Grosse, 2019). A mean-field network, not
 * linearised, is fitted under any prior that can be sampled. At the batch and M more points X,
 *
 * ```math
 * \nabla \operatorname{KL}\big(q(f(X)) \,\|\, p(f(X))\big) = \mathbb{E}_q\big[(\nabla f)^\top
 * \big(\nabla_f \log q - \nabla_f \log p\big)\big],
 * ```
 *
 * with each unknown score from {@link steinScore}. That estimate is biased towards narrow posteriors.
 * The paper's eq. 10 is `klWeight: "batch"`. The loss trace has only the likelihood, since the
 * divergence has no value. A step costs n passes over the points, and n³.
 */
export const fbnn = defineMethod({
  name: "fbnn",
  summary: "A functional variational network, under any prior that can be sampled",
  tasks: ["regression", "classification"],
  schema,
  presets: {
    ...variationalPresets,
    images: {
      ...variationalPresets.images,
      steps: 2000,
      batchSize: 32,
      trainingSamples: 8,
      prior: "features",
      context: "augmented",
      contextPoints: 8,
    },
  },
  async fit(problem, options, { key, monitor }) {
    if (options.adversarial && !options.prior.isGaussian)
      throw new OptionError(
        "adversarial needs a Gaussian prior, whose density can follow the points.",
      );
    const setup = setUpNetwork(problem, options.network);
    const drawContext = options.context.bind(problem);
    const [priorKey, fitKey, pointKey] = T.splitKey(key, 3);
    const prior = await options.prior.fit(problem, {
      key: priorKey,
      monitor,
      architecture: setup.architecture,
    });
    const moving = options.adversarial
      ? adversary(drawContext, options.contextPoints, pointKey)
      : undefined;

    const fitted = await fitVariational(
      setup,
      {
        linearized: false,
        extra: moving?.start,
        terms(architecture, { q, noise, extra }, batch, stepKey) {
          const [contextKey, drawKey, noiseKey] = T.splitKey(stepKey, 3);
          const x = T.concat([
            T.cast(batch.x, "float64"),
            moving?.points(extra as Tensor) ?? drawContext(contextKey, options.contextPoints),
          ]);
          const f = draws(
            (k) => drawNetwork(architecture, q, x, k),
            options.trainingSamples,
            drawKey,
          );
          const ramp =
            options.annealing > 0
              ? T.minimum(T.div(batch.progress as Tensor, options.annealing), 1)
              : 1;
          return {
            expectedNll: expectedNll(
              setup.likelihood,
              noise,
              T.slice(f, 0, batch.weights.size, 1),
              batch,
            ),
            divergence: T.mul(klSurrogate(f, x, prior, options.gamma, noiseKey), ramp),
          };
        },
      },
      options,
      { key: fitKey, monitor },
    );
    return {
      ...fitted,
      diagnostics: {
        ...fitted.diagnostics,
        priorKernels: prior.kernels?.map((kernel) => kernel.toJSON()),
      },
    };
  },
});
