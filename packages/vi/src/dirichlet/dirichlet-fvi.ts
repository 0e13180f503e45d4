import { type ClassLikelihood, defineMethod } from "@fsvi/model";
import {
  batchMean,
  count,
  dropoutRate,
  networkOptions,
  networkPresets,
  positive,
  setUpNetwork,
} from "@fsvi/model/internal";
import { contextSchema, dirichletPriorSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import {
  dropoutFamily,
  ensembleFamily,
  type Family,
  meanFieldFamily,
  pointFamily,
  radialFamily,
  rankOneFamily,
} from "../families/families";
import { fitFamily } from "../families/fit";
import { dirichletKl, fitDirichlet } from "./dirichlet";

const schema = z.strictObject({
  ...networkOptions({ steps: 3000 }),
  family: z
    .enum(["ensemble", "map", "dropout", "mean-field", "radial", "rank-1"])
    .default("ensemble")
    .describe("What makes the network random."),
  members: count
    .max(1000)
    .default(5)
    .describe("Of an ensemble or a rank-1 network. They train jointly."),
  rate: dropoutRate.describe(
    "Of the dropout family. Defaults to that of the network's dropout layers, or without any to 0.2.",
  ),
  initialVariance: positive
    .default(4.5e-5)
    .describe("Of each weight, in the mean-field and radial families."),
  trainingSamples: count
    .max(1000)
    .default(1)
    .describe("M, the draws at each step of the dropout, mean-field and radial families."),
  predictiveSamples: count
    .max(10_000)
    .default(10)
    .describe("How many draws the predictive mixes, where the family draws."),
  prior: dirichletPriorSchema
    .prefault("dirichlet")
    .describe("The belief about the class probabilities at every input."),
  klWeight: positive
    .optional()
    .describe(
      "λ, on the mean divergence beside the mean loss. It caps the confidence, and defaults to one over the batch size.",
    ),
  context: contextSchema
    .optional()
    .describe("Where the prior applies. Defaults to the training batch."),
  contextPoints: count
    .max(100_000)
    .default(128)
    .describe("How many points a context draws at each step."),
  smoothing: positive
    .lt(1)
    .default(1e-4)
    .describe("γ, the share of the uniform distribution that is mixed into each draw."),
});

/** For each input, from smoothed probabilities of draws × rows × classes. With one draw only −Σ β log g has a gradient. */
export function divergences(smoothed: Tensor, beta: Tensor, rows: number): Tensor {
  if (smoothed.shape[0] === 1) return T.neg(T.sum(T.mul(T.log(T.squeeze(smoothed, 0)), beta), -1));
  const alpha = fitDirichlet(T.stopGradient(smoothed), {
    least: beta.size,
    most: Math.max(rows, beta.size),
    iterations: 4,
  });
  return dirichletKl(smoothed, alpha, beta);
}

/**
 * Function-space variational inference on the probability simplex (Lin, Watson, Klink and Peters,
 * 2023). At each input, draws g of the class probabilities are pulled towards a Dirichlet prior:
 *
 * ```math
 * -\operatorname{mean}_{i, m} \log f^m_{y_i}(x_i) + \lambda \operatorname{mean}_x
 * \operatorname{KL}\big(\operatorname{Dir}(\alpha(x)) \,\|\, \operatorname{Dir}(\beta)\big),
 * ```
 *
 * with α from {@link fitDirichlet}, and no prior on the weights. With one draw it is label smoothing.
 * On the training batch it adds next to nothing to a step.
 */
export const dirichletFvi = defineMethod({
  name: "dirichlet-fvi",
  summary: "A classifier under a Dirichlet prior on its probabilities",
  tasks: ["classification"],
  schema,
  presets: { ...networkPresets, images: { ...networkPresets.images, family: "map" } },
  fit(problem, options, context) {
    const setup = setUpNetwork(problem, options.network);
    const rate = options.rate ?? (setup.architecture.hasDropout ? undefined : 0.2);
    const family: Family<unknown> = {
      map: () => pointFamily(setup),
      ensemble: () => ensembleFamily(setup, options.network, options.members),
      dropout: () => dropoutFamily(setup, { ...options, rate, sharedMasks: false }),
      "mean-field": () => meanFieldFamily(setup, options),
      radial: () => radialFamily(setup, options),
      "rank-1": () => rankOneFamily(setup, options.members),
    }[options.family]();
    const beta = options.prior.concentrations(problem.y.shape[1]);
    const drawContext = options.context?.bind(problem);
    const { smoothing } = options;

    return fitFamily(
      setup,
      family,
      {
        points: drawContext && ((key) => drawContext(key, options.contextPoints)),
        penalty(f, _, __, batch) {
          const probabilities = T.exp(
            (setup.likelihood as ClassLikelihood).logProbabilities(T.cast(f, "float64")),
          );
          const each = divergences(
            T.add(T.mul(probabilities, 1 - smoothing), smoothing / beta.size),
            beta,
            batch.total,
          );
          const mean = drawContext ? T.mean(each) : batchMean(T.cast(each, f.dtype), batch);
          return T.mul(mean, options.klWeight ?? 1 / batch.weights.size);
        },
      },
      options,
      context,
    );
  },
});
