import {
  defineMethod,
  type Fitted,
  type LikelihoodParams,
  OptionError,
  type RepresentationFormat,
  train,
  type Weights,
} from "@fsvi/model";
import {
  count,
  dropoutHooks,
  expectedNll,
  networkOptions,
  networkPresets,
  positive,
  predictiveSamplesOption,
  setUpNetwork,
  watched,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { linkOf, requireFeasible } from "./approximate";
import { choiceOptions, designOf } from "./curvature/choices";
import { Approximation } from "./posterior/approximation";
import { laplaceFormat } from "./posterior/format";
import { predictiveOption } from "./posterior/links";
import { type EvidenceDetails, laplaceRepresentation } from "./posterior/representation";
import { type Adapted, onlineTuner, type Round } from "./tuning/online";

const { validationFraction, patience, ...trainingOptions } = networkOptions({ steps: 5000 });

const schema = z.strictObject({
  ...trainingOptions,
  structure: choiceOptions.structure,
  curvature: choiceOptions.curvature,
  priorGroups: z
    .enum(["shared", "per-tensor"])
    .default("per-tensor")
    .describe(choiceOptions.priorGroups.description as string),
  priorPrecision: positive
    .default(1)
    .describe("δ, of the prior N(0, 1/δ) on each weight, at the start."),
  rounds: count
    .default(50)
    .describe("How many times training pauses for the evidence. Each is a pass over the data."),
  burnIn: z
    .number()
    .min(0)
    .lt(1)
    .default(0.1)
    .describe("The share of the steps before the first round."),
  evidenceSteps: count
    .default(20)
    .describe("K, the Adam steps on the hyperparameters in each round."),
  evidenceLearningRate: positive
    .default(0.02)
    .describe("Their step size, in the logarithms of δ and σ."),
  learnTemperature: z
    .boolean()
    .default(false)
    .describe("For classes, also tunes a temperature, for two more passes in each round."),
  predictive: predictiveOption,
  predictiveSamples: predictiveSamplesOption,
});

interface Params {
  readonly weights: Weights;
  readonly noise: LikelihoodParams;
}

const inDtype = <Tree>(tree: Tree, dtype: T.FloatType) =>
  T.treeMap((leaf) => T.cast(leaf, dtype), tree);

/**
 * Training with online evidence optimisation (Immer, Bauer, Fortuin, Rätsch and Khan, 2021). Between
 * steps on the weights θ it moves the prior precisions δ and the noise up the Laplace estimate
 *
 * ```math
 * \log p(y) \approx \sum_n \log p(y_n \mid f(x_n; \theta)) - \tfrac12 \sum_l \delta_l \|\theta_l\|^2
 * - \tfrac12 \log \frac{\det(G + D)}{\det D},
 * ```
 *
 * so it needs no held-out rows. It keeps the round with the highest evidence, as a {@link laplace}
 * posterior over all the weights. Behind a normalisation layer the weights' scale is arbitrary, and so
 * is the estimate. Each round costs a pass over the data, with a backward pass for each output.
 */
export const marglik = defineMethod({
  name: "marglik",
  summary: "A network trained while the evidence tunes its prior and noise",
  tasks: ["regression", "classification"],
  schema,
  presets: {
    ...networkPresets,
    images: { ...networkPresets.images, rounds: 8, evidenceSteps: 50, curvature: "sampled-fisher" },
  },
  format: laplaceFormat as RepresentationFormat<EvidenceDetails>,
  async fit(problem, given, { key, monitor }) {
    const options = { ...given, subset: { type: "all" as const } };
    const { steps, rounds, burnIn, learnTemperature } = options;
    const { likelihood } = problem;
    requireFeasible(problem, options);
    if (learnTemperature && likelihood.task === "regression")
      throw new OptionError("learnTemperature is for classes, but the task is regression.");
    const { architecture, noise, data, settled } = setUpNetwork(problem, options.network);
    const [initKey, trainKey, measureKey, linkKey] = T.splitKey(key, 4);
    const { view } = designOf(architecture, options);
    const tune = onlineTuner(architecture, options, likelihood, data);

    const ends = new Set(
      Array.from({ length: rounds }, (_, i) =>
        Math.ceil(steps * (burnIn + ((1 - burnIn) * (i + 1)) / rounds) - 1e-6),
      ),
    );
    let adapted: Adapted = {
      logPrecision: T.full([view.groups], Math.log(options.priorPrecision)),
      noise: learnTemperature ? { logTemperature: T.scalar(0) } : {},
    };
    let best: Round | undefined;
    const { diagnostics } = await train<Params, Adapted>(
      {
        params: { weights: architecture.init(initKey), noise },
        data,
        loss(params, batch, stepKey, hyperparameters) {
          const { logPrecision, noise: tuned } = inDtype(hyperparameters, architecture.dtype);
          const f = architecture.applyToBatch(
            params.weights,
            batch.x,
            dropoutHooks(architecture, { key: stepKey, shared: false }),
          ).output;
          const norms = view.perGroup(
            view.parts(params.weights).map((part) => T.sum(T.square(part))),
          );
          return T.add(
            expectedNll(likelihood, { ...params.noise, ...tuned }, f, batch),
            T.div(T.matmul(norms, T.exp(logPrecision)), 2 * batch.total),
          );
        },
        adaptation: {
          initial: adapted,
          isDue: (step) => ends.has(step),
          async update({ weights, noise: trained }) {
            const round = await watched(
              tune(
                settled(weights),
                weights,
                { ...inDtype(trained, "float64"), ...adapted.noise },
                measureKey,
              ),
              monitor,
            );
            if (!best || round.logEvidence > best.logEvidence) best = round;
            return (adapted = round.next);
          },
        },
      },
      { ...options, validationFraction: 0, patience: 1 },
      { key: trainKey, monitor },
    );

    const { parts, noise: likelihoodParams, logEvidence } = best as Round;
    const state = {
      approximation: new Approximation(parts),
      logEvidence,
      link: linkOf(options, likelihood, linkKey),
    };
    return {
      representation: laplaceRepresentation(problem, state),
      likelihoodParams,
      diagnostics,
    } as Fitted<EvidenceDetails>;
  },
});
