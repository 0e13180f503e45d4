// The trained network that a post-hoc method begins with: the user's, or one trained for them.
import type {
  Architecture,
  Diagnostics,
  FitContext,
  Network,
  Problem,
  TrainingSettings,
  Weights,
} from "@fsvi/model";
import {
  commonOptions,
  fitMap,
  isTrained,
  networkOptions,
  networkPresets,
  setUpNetwork,
  splitRows,
} from "@fsvi/model/authoring";
import { gather, type Tensor, treeMap } from "@fsvi/tensor-core";
import { z } from "zod";
import { castTree } from "../common/tensors";
import type { ObservationModel, Rows } from "../curvature/observation";

const trainingOptions = networkOptions({ steps: 5000 });

export const mapOptions = {
  ...trainingOptions,
  network: trainingOptions.network.describe(
    "A trained network, which is left as it is; or one to train first, such as mlp or small-cnn.",
  ),
  priorPrecision: z
    .number()
    .positive()
    .default(1)
    .describe(
      "δ, the precision of the prior N(0, 1/δ) on each weight. Training uses it, and tuning starts from it.",
    ),
};

export const fixedPriorOption = commonOptions.weightPrior.describe(
  'A Gaussian prior from @fsvi/priors, kept as it is, so it needs tune: "none". In the library only.',
);

export const mapPresets = { images: networkPresets.images, trained: { standardize: false } };

/** A maximum a posteriori (MAP) network, with its data. */
export interface MapEstimate {
  readonly architecture: Architecture;
  readonly weights: Weights;
  readonly observation: ObservationModel;
  readonly training: Rows;
  /** There is none if no rows were held out. */
  readonly validation?: Rows;
  readonly diagnostics: Diagnostics;
}

/**
 * Trains the network, unless it is trained already.
 *
 * @param needsValidation - Whether to hold rows out even for a trained network. Training does so anyway, to stop early.
 */
export async function fitMapEstimate(
  problem: Problem,
  options: TrainingSettings & { network: Network; priorPrecision: number },
  context: FitContext,
  needsValidation: boolean,
): Promise<MapEstimate> {
  const { network } = options;
  const setup = setUpNetwork(problem, network);
  const validationFraction = needsValidation ? options.validationFraction : 0;
  const { params, split, diagnostics } = isTrained(network)
    ? {
        params: { weights: network.weights, likelihoodParams: setup.likelihoodParams },
        split: splitRows(problem.x.shape[0], validationFraction, context.key, problem.groups),
        diagnostics: { steps: 0, lossTrace: [], warnings: [] },
      }
    : await fitMap(setup, options, context);
  const gatherRows = (indices: Tensor) => treeMap((values) => gather(values, indices), setup.data);
  const hasValidation = split.heldOut.size > 0;
  // The posterior variance takes the place of a calibrated temperature.
  const { logTemperature, ...likelihoodParams } = params.likelihoodParams;
  return {
    architecture: isTrained(network) ? setup.architecture : setup.measureStatistics(params.weights),
    weights: params.weights,
    observation: {
      likelihood: problem.likelihood,
      likelihoodParams: castTree(likelihoodParams, "float64"),
    },
    training: hasValidation ? gatherRows(split.training) : setup.data,
    validation: hasValidation ? gatherRows(split.heldOut) : undefined,
    diagnostics,
  };
}
