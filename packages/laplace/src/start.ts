// The trained network that every method here begins with: the user's, or one trained for them.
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
  fitPoint,
  isTrained,
  networkPresets,
  pointOptions,
  positive,
  setUpNetwork,
  splitRows,
} from "@fsvi/model/internal";
import { cast, gather, type Tensor, treeMap } from "@fsvi/tensor-core";
import type { Observer, Rows } from "./curvature/directions";

const { weightPrior, ...isotropicOptions } = pointOptions;

export const startOptions = {
  ...isotropicOptions,
  network: pointOptions.network.describe(
    "A trained network, which is left as it is; or one to train first, such as mlp or small-cnn.",
  ),
  priorPrecision: positive
    .default(1)
    .describe("δ, of the prior N(0, 1/δ) on each weight: in training, and as where tuning starts."),
};

export const fixedPriorOption = weightPrior.describe(
  'A Gaussian prior from @fsvi/priors, kept as it is, so it needs tune: "none". In the library only.',
);

export const startPresets = { images: networkPresets.images, trained: { standardize: false } };

export interface Start {
  readonly architecture: Architecture;
  readonly weights: Weights;
  readonly observer: Observer;
  readonly training: Rows;
  readonly heldOut?: Rows;
  readonly diagnostics: Diagnostics;
}

/** @param needsHeldOut - Whether to hold rows out even from a trained network. Training does so anyway, to stop early. */
export async function startFrom(
  problem: Problem,
  options: TrainingSettings & { network: Network; priorPrecision: number },
  context: FitContext,
  needsHeldOut: boolean,
): Promise<Start> {
  const { network, validationFraction } = options;
  const setup = setUpNetwork(problem, network);
  const { params, split, diagnostics } = isTrained(network)
    ? {
        params: { weights: network.weights, noise: setup.noise },
        split: splitRows(problem.x.shape[0], needsHeldOut ? validationFraction : 0, context.key),
        diagnostics: { steps: 0, lossTrace: [], warnings: [] },
      }
    : await fitPoint(setup, options, context);
  const rowsAt = (rows: Tensor) => treeMap((all) => gather(all, rows), setup.data);
  const isSplit = split.heldOut.size > 0;
  // The posterior's own spread takes the place of a calibrated temperature.
  const { logTemperature, ...noise } = params.noise;
  return {
    architecture: isTrained(network) ? setup.architecture : setup.settled(params.weights),
    weights: params.weights,
    observer: {
      likelihood: problem.likelihood,
      noise: treeMap((leaf) => cast(leaf, "float64"), noise),
    },
    training: isSplit ? rowsAt(split.training) : setup.data,
    heldOut: isSplit ? rowsAt(split.heldOut) : undefined,
    diagnostics,
  };
}

export const tooFewRows = (instead: string): string =>
  `There are too few rows to hold any out, so ${instead}.`;

export const warned = (diagnostics: Diagnostics, ...warnings: string[]): Diagnostics => ({
  ...diagnostics,
  warnings: [...diagnostics.warnings, ...warnings],
});
