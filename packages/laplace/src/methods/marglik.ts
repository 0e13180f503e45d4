import {
  type Batch,
  defineMethod,
  type Fitted,
  type Likelihood,
  type LikelihoodParams,
  OptionError,
  type RepresentationFormat,
  train,
  type Weights,
} from "@fsvi/model";
import {
  commonOptions,
  dropoutHooks,
  expectedNll,
  networkOptions,
  networkPresets,
  runWork,
  setUpNetwork,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { castTree } from "../common/tensors";
import { createDesign } from "../curvature/design";
import { choiceOptions } from "../curvature/options";
import { checkFeasibility, chooseLink } from "../fitting/options";
import type { WeightView } from "../jacobian/view";
import { Approximation } from "../posterior/approximation";
import { laplaceFormat } from "../posterior/format";
import { predictiveOption } from "../posterior/links";
import { type EvidenceDetails, laplaceRepresentation } from "../posterior/representation";
import { createOnlineTuner, type Round, type TrainingHyperparameters } from "../tuning/online";

const { validationFraction, patience, ...trainingOptions } = networkOptions({ steps: 5000 });

const schema = z.strictObject({
  ...trainingOptions,
  structure: choiceOptions.structure,
  curvature: choiceOptions.curvature,
  priorGroups: z
    .enum(["shared", "per-tensor"])
    .default("per-tensor")
    .describe(choiceOptions.priorGroups.description as string),
  priorPrecision: z
    .number()
    .positive()
    .default(1)
    .describe("δ, the initial precision of the prior N(0, 1/δ) on each weight."),
  rounds: z
    .int()
    .positive()
    .default(50)
    .describe(
      "How many times training pauses to tune the hyperparameters. Each round is a pass over the data.",
    ),
  burnIn: z
    .number()
    .min(0)
    .lt(1)
    .default(0.1)
    .describe("The share of the steps before the first round."),
  evidenceSteps: z
    .int()
    .positive()
    .default(20)
    .describe("K, the Adam steps on the hyperparameters in each round."),
  evidenceLearningRate: z
    .number()
    .positive()
    .default(0.02)
    .describe("The learning rate of those steps, in log δ and log σ."),
  learnTemperature: z
    .boolean()
    .default(false)
    .describe("For classification, also tunes a temperature, for two more passes in each round."),
  predictive: predictiveOption,
  predictiveSamples: commonOptions.predictiveSamples,
});

interface Params {
  readonly weights: Weights;
  readonly likelihoodParams: LikelihoodParams;
}

/** The steps after which a round is due: evenly spaced from the end of the burn-in to the last step. */
function scheduleRounds(steps: number, rounds: number, burnIn: number): Set<number> {
  const dueSteps = new Set<number>();
  for (let round = 1; round <= rounds; round++) {
    const share = burnIn + ((1 - burnIn) * round) / rounds;
    // The margin keeps rounding from moving a whole number up to the next.
    dueSteps.add(Math.ceil(steps * share - 1e-6));
  }
  return dueSteps;
}

/** The negative log joint density for each row, under the current hyperparameters. */
function createLoss(view: WeightView, likelihood: Likelihood) {
  const { architecture } = view;
  return (params: Params, batch: Batch, key: T.Key, hyperparameters: TrainingHyperparameters) => {
    const { logPrecision, likelihoodParams: tunedNoise } = castTree(
      hyperparameters,
      architecture.dtype,
    );
    const hooks = dropoutHooks(architecture, { key, shared: false });
    const { output } = architecture.applyToBatch(params.weights, batch.x, hooks);
    const squaredNorms = view.sumByGroup(
      view.readBlocks(params.weights).map((part) => T.sum(T.square(part))),
    );
    const nll = expectedNll(
      likelihood,
      { ...params.likelihoodParams, ...tunedNoise },
      output,
      batch,
    );
    const penalty = T.div(T.matmul(squaredNorms, T.exp(logPrecision)), 2 * batch.total);
    return T.add(nll, penalty);
  };
}

/**
 * Training with online evidence optimisation (Immer, Bauer, Fortuin, Rätsch and Khan, 2021). Between
 * steps on the weights θ it moves the prior precisions δ and the noise up the Laplace estimate
 *
 * ```math
 * \log p(y) \approx \sum_n \log p(y_n \mid f(x_n; \theta)) - \tfrac12 \sum_l \delta_l \|\theta_l\|^2
 * - \tfrac12 \log \frac{\det(G + D)}{\det D},
 * ```
 *
 * so it needs no validation set. It keeps the round with the highest evidence, as a {@link laplace}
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
  async fit(problem, givenOptions, { key, monitor }) {
    const options = { ...givenOptions, subset: { type: "all" as const } };
    const { likelihood } = problem;
    checkFeasibility(problem, options);
    if (options.learnTemperature && likelihood.task === "regression") {
      throw new OptionError("learnTemperature is for classification, but the task is regression.");
    }
    const setup = setUpNetwork(problem, options.network);
    const [initKey, trainKey, measureKey, linkKey] = T.splitKey(key, 4);
    const design = createDesign(setup.architecture, options);
    const runRound = createOnlineTuner(design, options, likelihood, setup.data);
    const dueSteps = scheduleRounds(options.steps, options.rounds, options.burnIn);

    let hyperparameters: TrainingHyperparameters = {
      logPrecision: T.full([design.view.groups], Math.log(options.priorPrecision)),
      likelihoodParams: options.learnTemperature ? { logTemperature: T.scalar(0) } : {},
    };
    let bestRound: Round | undefined;

    async function updateHyperparameters(params: Params): Promise<TrainingHyperparameters> {
      const architecture = setup.measureStatistics(params.weights);
      const likelihoodParams = {
        ...castTree(params.likelihoodParams, "float64"),
        ...hyperparameters.likelihoodParams,
      };
      const round = await runWork(
        runRound(architecture, params.weights, likelihoodParams, measureKey),
        monitor,
      );
      if (!bestRound || round.logEvidence > bestRound.logEvidence) bestRound = round;
      hyperparameters = round.next;
      return hyperparameters;
    }

    const { diagnostics } = await train<Params, TrainingHyperparameters>(
      {
        params: {
          weights: setup.architecture.init(initKey),
          likelihoodParams: setup.likelihoodParams,
        },
        data: setup.data,
        loss: createLoss(design.view, likelihood),
        adaptation: {
          initial: hyperparameters,
          isDue: (step) => dueSteps.has(step),
          update: updateHyperparameters,
        },
      },
      { ...options, validationFraction: 0, patience: 1 },
      { key: trainKey, monitor },
    );

    const { parts, likelihoodParams, logEvidence } = bestRound as Round;
    const representation = laplaceRepresentation(problem, {
      approximation: new Approximation(parts),
      logEvidence,
      link: chooseLink(options, likelihood, linkKey),
    });
    return { representation, likelihoodParams, diagnostics } as Fitted<EvidenceDetails>;
  },
});
