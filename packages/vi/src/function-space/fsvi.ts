import { defineMethod, type FitContext, type Fitted, type Problem } from "@fsvi/model";
import { expectedNll, networkOptions, setUpNetwork } from "@fsvi/model/authoring";
import { gpPrior } from "@fsvi/priors";
import { contextSchema } from "@fsvi/priors/internal";
import { foldIn, type Key, max, splitKey, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { drawNetwork } from "../mean-field/distribution";
import { stackDraws } from "../common/tensors";
import { functionSpaceKl, variantSchema } from "../divergences/function-space";
import { fitEnsemble } from "../mean-field/ensemble";
import { fitMeanField, independentTerms } from "../mean-field/fit";
import { meanFieldOptions, meanFieldPresets, presetOption } from "../mean-field/options";
import { buildNetworkPrior, networkPriorOptions } from "./fsvi-prior";
import { attachPrior, DEFAULT_REFERENCE_POINTS, referencePointsOption } from "./prior-return";

const schema = z.strictObject({
  ...networkOptions({ steps: 10_000 }),
  ...meanFieldOptions({ initialVariance: 1e-2 }),
  variant: variantSchema
    .default("sampled-features")
    .describe(
      "How the outputs are approximated by a Gaussian. full linearises every weight, and costs the most.",
    ),
  ...networkPriorOptions,
  linearizePriorAt: z
    .enum(["prior", "posterior"])
    .default("prior")
    .describe("Whose mean the prior network is linearised about."),
  context: contextSchema
    .prefault("multiscale")
    .describe("Draws the context points, where the outputs are pulled towards the prior's."),
  contextPoints: z
    .int()
    .positive()
    .max(2000)
    .default(32)
    .describe("K, the points in a context set."),
  contextSets: z
    .int()
    .positive()
    .max(100)
    .default(1)
    .describe("S, the context sets drawn at each step. The one with the largest KL counts."),
  members: z
    .int()
    .positive()
    .max(100)
    .default(1)
    .describe(
      "The size of the ensemble. Each member has its own initial weights and prior, and an equal share of the predictive draws.",
    ),
  jitter: z
    .number()
    .positive()
    .default(0.01)
    .describe(
      "Added to both covariances, as white noise in the prior. With few inputs, a small one confines the function to the span of the prior's random features, which is too smooth.",
    ),
  referencePoints: referencePointsOption
    .unwrap()
    .optional()
    .describe(
      "On a table, a Gaussian process fitted to the data is added to the prior. Away from the data it predicts, given the network's values at this many training rows. With 0 the prior is the network alone. Defaults to 500, or to 0 if you change any option of the prior, or jitter.",
    ),
  preset: presetOption,
});

/** Estimates the supremum of the KL over context sets (eq. 16). Only the largest gets a gradient. */
export const estimateSupremum = (drawKl: (key: Key) => Tensor, sets: number, key: Key): Tensor =>
  max(stackDraws(drawKl, sets, key));

const PRIOR_OPTIONS = [
  "priorMean",
  "priorVariance",
  "hiddenPriorVariance",
  "priorPosterior",
  "linearizePriorAt",
  "jitter",
] as const;

/** A prior that the user has chosen stays as it is, unless they ask for the process too. */
function countReferencePoints({ x }: Problem, options: z.output<typeof schema>): number {
  if (x.rank > 2) return 0;
  const defaults = schema.parse({});
  const isChosen = PRIOR_OPTIONS.some((name) => options[name] !== defaults[name]);
  return options.referencePoints ?? (isChosen ? 0 : DEFAULT_REFERENCE_POINTS);
}

async function fitFsvi(
  problem: Problem,
  options: z.output<typeof schema>,
  context: FitContext,
): Promise<Fitted> {
  const setup = setUpNetwork(problem, options.network);
  const drawContext = options.context.bind(problem);
  const { variant, jitter, linearizePriorAt } = options;
  const referencePoints = countReferencePoints(problem, options);
  const processKey = foldIn(context.key, -2);
  // A random network alone is too smooth with few inputs, and knows nothing of the data's scale.
  const processPrior = gpPrior(undefined, { optimizeRows: 500 });
  const fittedProcess =
    referencePoints > 0
      ? await processPrior.fit(problem, { ...context, key: processKey })
      : undefined;

  function fitMember({ key, monitor }: FitContext) {
    const [priorKey, fitKey] = splitKey(key);
    const { prior, priorArchitecture } = buildNetworkPrior(problem, setup, options, priorKey);
    const klOptions = { variant, jitter, linearizePriorAt, priorArchitecture };
    const estimate = independentTerms({
      expectedNll({ architecture, q, likelihoodParams, batch }, stepKey) {
        const drawOutputs = (drawKey: Key) => drawNetwork(architecture, q, batch.x, drawKey);
        const outputs = stackDraws(drawOutputs, options.trainingSamples, stepKey);
        return expectedNll(setup.likelihood, likelihoodParams, outputs, batch);
      },
      divergence({ architecture, q }, stepKey) {
        const [setsKey, noiseKey] = splitKey(stepKey);
        const drawKl = (setKey: Key) => {
          const x = drawContext(setKey, options.contextPoints);
          return functionSpaceKl(architecture, q, prior, x, noiseKey, {
            ...klOptions,
            addedCovariance: fittedProcess?.covariance(x),
          });
        };
        return estimateSupremum(drawKl, options.contextSets, setsKey);
      },
    });
    return fitMeanField(setup, { linearized: false, estimate }, options, { key: fitKey, monitor });
  }

  const fitted = await (options.members === 1
    ? fitMember(context)
    : fitEnsemble(fitMember, options, context));
  if (!fittedProcess) return fitted;
  return attachPrior(
    fitted,
    problem,
    { prior: processPrior, referencePoints },
    { prior: fittedProcess, key: processKey },
  );
}

/**
 * Function-space variational inference (Rudner et al., 2022). Over a mean-field q it maximises
 *
 * ```math
 * \sum_i \mathbb{E}_q \log p(y_i \mid f(x_i; w)) - \beta \max_X \operatorname{KL}\big(q(f(X)) \,\|\, p(f(X))\big),
 * ```
 *
 * where the prior p is the same network with Gaussian weights and X ranges over random context
 * sets. On a table, a Gaussian process fitted to the data is added to that prior, and takes over away
 * from the data. It predicts with draws of the true network. The paper's eq. 17 omits the factor N / B on a
 * batch, which is included here; `klWeight: "batch"` gives the equation as printed.
 *
 * A step costs a pass over the batch, plus {@link functionSpaceKl} for each context set.
 */
export const fsvi = defineMethod({
  name: "fsvi",
  summary: "Function-space variational inference, with a network as the prior",
  tasks: ["regression", "classification"],
  schema,
  presets: {
    ...meanFieldPresets,
    trained: { ...meanFieldPresets.trained, referencePoints: 0 },
    images: {
      ...meanFieldPresets.images,
      context: { type: "mixed", samplers: ["augmented", "monochrome"], weights: [3, 1] },
      // This prior is nearly zero-mean white noise. A random network's outputs are too alike across
      // images to give any of them a high uncertainty.
      priorMean: "zero",
      priorVariance: 1e-6,
      jitter: 1,
      klWeight: "batch",
      hiddenPriorVariance: 2e-9,
    },
    paper: {
      network: { type: "mlp", hidden: [50], activation: "relu" },
      optimizer: { type: "adam", learningRate: 1e-3, beta2: 0.99 },
      context: { type: "box", margin: 0 },
      priorMean: "random",
      priorVariance: 1,
      hiddenPriorVariance: 2e-9,
      jitter: 1e-6,
      klWeight: 1,
      referencePoints: 0,
    },
    paperImages: {
      network: "small-cnn",
      optimizer: { type: "sgd", learningRate: 5e-3, schedule: { type: "cosine", final: 0.05 } },
      context: { type: "mixed", samplers: ["data", "monochrome"] },
    },
  },
  fit: fitFsvi,
});
