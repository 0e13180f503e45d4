import { type Architecture, defineMethod, type MeanField } from "@fsvi/model";
import {
  count,
  drawNetwork,
  expectedNll,
  lastLayer,
  networkOptions,
  positive,
  setUpNetwork,
} from "@fsvi/model/internal";
import { contextSchema } from "@fsvi/priors/internal";
import { full, type Key, max, splitKey, type Tensor, treeMap, zerosLike } from "@fsvi/tensor-core";
import { z } from "zod";
import { functionSpaceKl } from "./divergences/network-prior";
import {
  draws,
  fitVariational,
  isotropic,
  variationalOptions,
  variationalPresets,
} from "./variational";

const schema = z.strictObject({
  ...networkOptions({ steps: 10_000 }),
  ...variationalOptions({ initialVariance: 1e-2 }),
  variant: z
    .enum(["sampled-features", "last-layer", "full"])
    .default("sampled-features")
    .describe(
      "How the outputs are made Gaussian. full linearises every weight, and costs the most.",
    ),
  priorMean: z
    .enum(["random", "zero"])
    .default("random")
    .describe(
      "A frozen random network, or zero weights. At zero, hidden features are constant, so linearise at the posterior.",
    ),
  priorVariance: positive.default(10).describe("Of each weight in the prior's last layer."),
  hiddenPriorVariance: positive.default(1e-3).describe("Of each of the prior's other weights."),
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
  jitter: positive
    .default(0.01)
    .describe(
      "Added to both covariances, as white noise in the prior. With few inputs, a small one confines the function to the span of the prior's random features, which is too smooth.",
    ),
});

/** Stands in for the supremum over context sets (eq. 16). Only the largest gets a gradient. */
export const largestOver = (kl: (key: Key) => Tensor, sets: number, key: Key): Tensor =>
  max(draws(kl, sets, key));

function networkPrior(
  architecture: Architecture,
  options: z.output<typeof schema>,
  key: Key,
): MeanField {
  // Built anew, since a trained architecture would give its own weights.
  const random = architecture.network
    .build(architecture.inputShape, architecture.outputs)
    .init(key);
  const { mean, logVariance } = isotropic(
    options.priorMean === "zero" ? treeMap(zerosLike, random) : random,
    options.hiddenPriorVariance,
  );
  const {
    name,
    weightShape: [inputs, outputs],
  } = lastLayer(architecture);
  // One column stands for all outputs, so that their common covariance is factored once.
  const columns = options.variant === "full" ? outputs : 1;
  const filled = (shape: number[]) =>
    full(shape, Math.log(options.priorVariance), architecture.dtype);
  return {
    mean,
    logVariance: {
      ...logVariance,
      [name]: { weight: filled([inputs, columns]), bias: filled([columns]) },
    },
  };
}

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
  fit(problem, options, { key, monitor }) {
    const setup = setUpNetwork(problem, options.network);
    const { likelihood } = setup;
    const [priorKey, fitKey] = splitKey(key);
    const prior = networkPrior(setup.architecture, options, priorKey);
    const priorStatistics = setup.settled(prior.mean).statistics;
    const drawContext = options.context.bind(problem);

    return fitVariational(
      setup,
      {
        linearized: false,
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
              { ...options, priorStatistics },
            );
          return largestOver(klAtSet, options.contextSets, setsKey);
        },
      },
      options,
      { key: fitKey, monitor },
    );
  },
});
