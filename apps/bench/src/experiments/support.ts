// What several experiments share.
import {
  type LabelledData,
  type RegressionScores,
  runTrial,
  score,
  type Split,
  type SplitData,
  standardSplits,
} from "@fsvi/bench";
import {
  type FitOptions,
  type Label,
  type Likelihood,
  logLikelihood,
  type Method,
  type Network,
  type Optimizer,
  train,
  trainedNetwork,
  type TrainedNetwork,
} from "@fsvi/model";
import type { Kernel } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Attempt } from "./experiment";

export const scored = async (method: Method, attempt: Attempt): Promise<RegressionScores> =>
  score((await runTrial(method, attempt, attempt.fit)).posterior, attempt.test) as RegressionScores;

export const average = (values: readonly number[]): number =>
  values.reduce((a, b) => a + b) / values.length;

/** Random splits that test on this share of the rows. */
export const testing =
  (share: number, splits: number) =>
  (rows: number): Split[] =>
    standardSplits(rows, { splits }).map((split) => {
      const order = [...split.train, ...split.test];
      const cut = Math.round((1 - share) * rows);
      return { train: order.slice(0, cut), test: order.slice(cut) };
    });

export function rowsOf<Data extends LabelledData>(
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

/** Centres and scales by the columns of `by`. */
export function standardizer(by: T.Tensor): (x: T.Tensor) => T.Tensor {
  const centre = T.mean(by, 0);
  const spread = T.sqrt(T.mean(T.square(T.sub(by, centre)), 0));
  return (x) => T.div(T.sub(x, centre), T.where(T.less(spread, 1e-12), 1, spread));
}

interface Training {
  readonly network: Network;
  readonly likelihood: Likelihood;
  readonly priorPrecision: number;
  readonly steps: number;
  readonly batchSize: number;
  readonly optimizer: Optimizer;
}

/** A classifier at a mode of its posterior, as a user would bring it, so that many approximations can share it. */
export async function trainClassifier(
  data: LabelledData,
  settings: Training,
  { seed = 0, onProgress }: FitOptions,
): Promise<TrainedNetwork> {
  const { network, likelihood, priorPrecision } = settings;
  const classes: readonly Label[] =
    ("classes" in data && data.classes) || [...new Set<Label>(data.y)].sort();
  const inputShape = data.x.shape.slice(1);
  const outputs = likelihood.latents(classes.length);
  const architecture = network.build(inputShape, outputs);
  const [initKey, key] = T.splitKey(T.randomKey(seed));
  const { params: weights } = await train(
    {
      params: architecture.init(initKey),
      data: {
        x: T.cast(data.x, "float32"),
        y: T.oneHot(
          data.y.map((label) => classes.indexOf(label)),
          classes.length,
          "float32",
        ),
      },
      loss(own, batch) {
        const norm = T.sum(T.stack(T.treeLeaves(own).map((leaf) => T.sum(T.square(leaf)))));
        return T.sub(
          T.mul(norm, priorPrecision / (2 * batch.total)),
          T.matmul(
            logLikelihood(likelihood, {}, architecture.apply(own, batch.x), batch.y),
            batch.weights,
          ),
        );
      },
    },
    { ...settings, validationFraction: 0, patience: 1 },
    { key, monitor: { due: () => false, report: async (progress) => onProgress?.(progress) } },
  );
  return trainedNetwork({ network, inputShape, outputs, weights });
}

/** Points in the unit cube, with labels or counts from one function of the kernel. */
export function simulated(
  kernel: Kernel,
  rows: number,
  inputs: number,
  link: "logistic" | "probit" | "poisson",
  seed: number,
): SplitData {
  const [pointKey, valueKey, noiseKey] = T.splitKey(T.randomKey(seed), 3);
  const x = T.randomUniform(pointKey, [rows, inputs]);
  const f = T.matmul(T.choleskyWithJitter(kernel.gram(x)).factor, T.randomNormal(valueKey, [rows]));
  // A count is how many exponential waits fit into its rate.
  const arrivals = (rate: number, row: number) => {
    const waits = T.neg(
      T.log(T.randomUniform(T.foldIn(noiseKey, row), [Math.ceil(2 * rate + 30)])),
    ).data();
    let time = 0;
    return waits.findIndex((wait) => (time += wait) > rate);
  };
  const train: LabelledData =
    link === "poisson"
      ? { x, y: T.exp(f).toArray<number[]>().map(arrivals), task: "regression" }
      : {
          x,
          y: T.randomBernoulli(noiseKey, link === "probit" ? T.normalCdf(f) : T.sigmoid(f), [
            rows,
          ]).toArray<number[]>(),
          task: "classification",
          classes: [0, 1],
        };
  return { train, test: train };
}
