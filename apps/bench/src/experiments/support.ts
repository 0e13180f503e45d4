// What several experiments share.
import {
  type LabelledData,
  type RegressionScores,
  runTrial,
  score,
  type SplitData,
} from "@fsvi/bench";
import {
  type FitOptions,
  type Label,
  type Likelihood,
  logLikelihood,
  type Method,
  type Network,
  type Optimizer,
  type RegressionPredictive,
  train,
  trainedNetwork,
  type TrainedNetwork,
} from "@fsvi/model";
import type { Kernel } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { SplitRun } from "./experiment";

/** Fits a regression method, and scores it on the test rows. */
export async function fitAndScore(method: Method, run: SplitRun): Promise<RegressionScores> {
  const { posterior } = await runTrial(method, run, run.fit);
  return score(posterior, run.test) as RegressionScores;
}

export const average = (values: readonly number[]): number =>
  values.reduce((a, b) => a + b) / values.length;

/** The first candidate with the lowest loss. A NaN loss never wins, and it is an error if all are NaN. */
export function selectLowestLoss<Candidate extends { loss: number }>(
  candidates: readonly Candidate[],
): Candidate {
  const scored = candidates.filter(({ loss }) => !Number.isNaN(loss));
  if (scored.length === 0)
    throw new T.NumericalError("The validation loss of every candidate is NaN.");
  return scored.reduce((best, candidate) => (candidate.loss < best.loss ? candidate : best));
}

/** The variance of the training targets, which converts figures to standardised units. */
export function targetVariance({ train }: SplitData): number {
  const y = train.y as number[];
  const mean = average(y);
  return average(y.map((value) => (value - mean) ** 2));
}

/** Fits a regression method, and returns its predictive at the test rows with their targets. */
export async function fitAndPredict(
  method: Method,
  run: SplitRun,
): Promise<{ predictive: RegressionPredictive; y: number[]; seconds: number }> {
  const { posterior, seconds } = await runTrial(method, run, run.fit);
  const predictive = posterior.predict(run.test.x) as RegressionPredictive;
  return { predictive, y: run.test.y as number[], seconds };
}

/** The test RMSE and NLL of each method, as figures named by the method's key and the metric. */
export async function scoreRegressors(
  methods: Record<string, Method>,
  run: SplitRun,
): Promise<Record<string, number>> {
  const figures: Record<string, number> = {};
  for (const [name, method] of Object.entries(methods)) {
    const { rmse, nll } = await fitAndScore(method, run);
    figures[`${name} RMSE`] = rmse;
    figures[`${name} NLL`] = nll;
  }
  return figures;
}

export function sliceRows<Data extends LabelledData>(
  data: Data,
  start: number,
  end = data.y.length,
): Data {
  return {
    ...data,
    x: T.slice(data.x, start, Math.min(end, data.y.length)),
    y: data.y.slice(start, end),
  };
}

/** Returns a function that standardises columns by their means and deviations in `reference`. */
export function fitStandardizer(reference: T.Tensor): (x: T.Tensor) => T.Tensor {
  const mean = T.mean(reference, 0);
  const deviation = T.sqrt(T.mean(T.square(T.sub(reference, mean)), 0));
  return (x) => T.div(T.sub(x, mean), T.where(T.less(deviation, 1e-12), 1, deviation));
}

interface TrainingSettings {
  readonly network: Network;
  readonly likelihood: Likelihood;
  readonly priorPrecision: number;
  readonly steps: number;
  readonly batchSize: number;
  readonly optimizer: Optimizer;
}

/** Trains a classifier to a MAP estimate, which several post-hoc approximations can then share. */
export async function trainClassifier(
  data: LabelledData,
  settings: TrainingSettings,
  { seed = 0, onProgress }: FitOptions,
): Promise<TrainedNetwork> {
  const { network, likelihood, priorPrecision } = settings;
  const givenClasses = "classes" in data ? data.classes : undefined;
  const classes: readonly Label[] = givenClasses ?? [...new Set<Label>(data.y)].sort();
  const classIndices = data.y.map((label) => classes.indexOf(label));
  const inputShape = data.x.shape.slice(1);
  const outputs = likelihood.latents(classes.length);
  const architecture = network.build(inputShape, outputs);
  const [initKey, key] = T.splitKey(T.randomKey(seed));
  const { params: weights } = await train(
    {
      params: architecture.init(initKey),
      data: {
        x: T.cast(data.x, "float32"),
        y: T.oneHot(classIndices, classes.length, "float32"),
      },
      loss(params, batch) {
        const squaredNorm = T.sum(
          T.stack(T.treeLeaves(params).map((leaf) => T.sum(T.square(leaf)))),
        );
        const penalty = T.mul(squaredNorm, priorPrecision / (2 * batch.total));
        const rowLogLikelihoods = logLikelihood(
          likelihood,
          {},
          architecture.apply(params, batch.x),
          batch.y,
        );
        return T.sub(penalty, T.matmul(rowLogLikelihoods, batch.weights));
      },
    },
    { ...settings, validationFraction: 0, patience: 1 },
    { key, monitor: { due: () => false, report: async (progress) => onProgress?.(progress) } },
  );
  return trainedNetwork({ network, inputShape, outputs, weights });
}

/** A Poisson count: how many exponential waiting times fit within `rate`. */
function drawPoisson(key: T.Key, rate: number): number {
  const waits = T.neg(T.log(T.randomUniform(key, [Math.ceil(2 * rate + 30)]))).data();
  let time = 0;
  return waits.findIndex((wait) => {
    time += wait;
    return time > rate;
  });
}

/** Points in the unit cube, with labels or counts from one draw of a Gaussian process. */
export function simulateGpData(
  kernel: Kernel,
  rows: number,
  inputs: number,
  link: "logistic" | "probit" | "poisson",
  seed: number,
): SplitData {
  const [pointKey, valueKey, noiseKey] = T.splitKey(T.randomKey(seed), 3);
  const x = T.randomUniform(pointKey, [rows, inputs]);
  const f = T.matmul(T.choleskyWithJitter(kernel.gram(x)).factor, T.randomNormal(valueKey, [rows]));
  if (link === "poisson") {
    const rates = T.exp(f).toArray<number[]>();
    const y = rates.map((rate, row) => drawPoisson(T.foldIn(noiseKey, row), rate));
    const counts: LabelledData = { x, y, task: "regression" };
    return { train: counts, test: counts };
  }
  const probabilities = link === "probit" ? T.normalCdf(f) : T.sigmoid(f);
  const y = T.randomBernoulli(noiseKey, probabilities, [rows]).toArray<number[]>();
  const labels: LabelledData = { x, y, task: "classification", classes: [0, 1] };
  return { train: labels, test: labels };
}

/** For figures that are about a method's own posterior, on few rows or far from them. */
export const withoutSafeguards = (fit: FitOptions): FitOptions => ({ ...fit, safeguards: false });
