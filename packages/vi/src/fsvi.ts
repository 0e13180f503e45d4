import { defineMethod, type FitContext } from "@fsvi/model";
import {
  count,
  drawNetwork,
  expectedNll,
  networkOptions,
  positive,
  setUpNetwork,
} from "@fsvi/model/internal";
import { contextSchema } from "@fsvi/priors/internal";
import { type Key, max, splitKey, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { functionSpaceKl } from "./divergences/network-prior";
import { fitEnsemble } from "./ensemble";
import {
  draws,
  fitVariational,
  separately,
  variationalOptions,
  variationalPresets,
} from "./variational";
import { networkPriorOptions, weightPriorOf } from "./weight-prior";

const schema = z.strictObject({
  ...networkOptions({ steps: 10_000 }),
  ...variationalOptions({ initialVariance: 1e-2 }),
  variant: z
    .enum(["sampled-features", "last-layer", "full"])
    .default("sampled-features")
    .describe(
      "How the outputs are made Gaussian. full linearises every weight, and costs the most.",
    ),
  ...networkPriorOptions,
  linearizePriorAt: z
    .enum(["prior", "posterior"])
    .default("prior")
    .describe("Whose mean the prior network is expanded about."),
  context: contextSchema
    .prefault("box")
    .describe("Where the outputs are pulled towards the prior's."),
  contextPoints: count.max(2000).default(32).describe("K, the points in a context set."),
  contextSets: count
    .max(100)
    .default(1)
    .describe("S. Of this many sets, the one with the largest divergence counts."),
  members: count
    .max(100)
    .default(1)
    .describe(
      "How many to train, each from its own start and prior. They share the predictive's draws.",
    ),
  jitter: positive
    .default(0.01)
    .describe(
      "Added to both covariances, as white noise in the prior. With few inputs, a small one confines the function to the span of the prior's random features, which is too smooth.",
    ),
});

/** Stands in for the supremum over context sets (eq. 16). Only the largest gets a gradient. */
export const largestOver = (kl: (key: Key) => Tensor, sets: number, key: Key): Tensor =>
  max(draws(kl, sets, key));

/**
 * Function-space variational inference (Rudner et al., 2022). Over a mean-field q it maximises
 *
 * ```math
 * \sum_i \mathbb{E}_q \log p(y_i \mid f(x_i; w)) - \beta \max_X \operatorname{KL}\big(q(f(X)) \,\|\, p(f(X))\big),
 * ```
 *
 * where the prior p is the same network with Gaussian weights and X ranges over random context
 * sets. It predicts with draws of the true network. Their eq. 17 omits the factor N / B on a batch;
 * this has it, so that `klWeight: "batch"` gives the equation as printed.
 *
 * A step costs a pass over the batch, plus {@link functionSpaceKl} for each context set.
 */
export const fsvi = defineMethod({
  name: "fsvi",
  summary: "Function-space variational inference, with a network as the prior",
  tasks: ["regression", "classification"],
  schema,
  presets: {
    ...variationalPresets,
    images: {
      ...variationalPresets.images,
      context: { type: "mixed", samplers: ["augmented", "monochrome"], weights: [3, 1] },
      // Outputs like white noise about 0. A random network's are too alike to make any image doubtful.
      priorMean: "zero",
      priorVariance: 1e-6,
      jitter: 1,
      klWeight: "batch",
      hiddenPriorVariance: 2e-9,
    },
  },
  async fit(problem, options, { key, monitor }) {
    const setup = setUpNetwork(problem, options.network);
    const { likelihood } = setup;
    const drawContext = options.context.bind(problem);

    const fitMember = (context: FitContext) => {
      const [priorKey, fitKey] = splitKey(context.key);
      const { prior, priorArchitecture } = weightPriorOf(problem, setup, options, priorKey);
      const terms = separately({
        expectedNll: (architecture, q, noise, batch, stepKey) =>
          expectedNll(
            likelihood,
            noise,
            draws(
              (k) => drawNetwork(architecture, q, batch.x, k),
              options.trainingSamples,
              stepKey,
            ),
            batch,
          ),
        divergence(architecture, q, stepKey) {
          const [setsKey, noiseKey] = splitKey(stepKey);
          const klAtSet = (k: Key) =>
            functionSpaceKl(
              architecture,
              q,
              prior,
              drawContext(k, options.contextPoints),
              noiseKey,
              { ...options, priorArchitecture },
            );
          return largestOver(klAtSet, options.contextSets, setsKey);
        },
      });
      return fitVariational(setup, { linearized: false, terms }, options, {
        ...context,
        key: fitKey,
      });
    };
    return options.members === 1
      ? fitMember({ key, monitor })
      : fitEnsemble(fitMember, options, { key, monitor });
  },
});
