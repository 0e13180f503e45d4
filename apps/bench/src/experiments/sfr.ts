import { runTrial, score } from "@fsvi/bench";
import { sfr } from "@fsvi/laplace";
import { adam, constantRate, mlp, type RegressionPosterior } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import {
  type Experiment,
  publishedTable,
  randomSplitLoader,
  tableSplitLoader,
  toStandardErrors,
} from "./experiment";
import { average } from "./support";

const optimizer = adam({ learningRate: 1e-3, schedule: constantRate() });
const CLASSIFICATION_DATASETS = ["ionosphere", "vehicle", "waveform", "satellite"];

/** The paper gives standard deviations over five seeds. */
const fromDeviations = (row: number[]) => toStandardErrors(row, 5);

export const sfrUci: Experiment = {
  id: "sfr-uci",
  title: "SFR on UCI classification",
  source: "Scannell et al. (2024), table A4",
  protocol:
    "Two hidden layers of 50 tanh units, with a fifth of the training rows inducing, over five 70/15/15 splits. The validation rows stop training and tune the prior precision. Adam's step is 0.001, where the paper's is 0.0001.",
  datasets: CLASSIFICATION_DATASETS,
  load: randomSplitLoader(0.15, 5),
  published: publishedTable(CLASSIFICATION_DATASETS, "lower", {
    "sfr NLL": fromDeviations([0.32, 0.07, 0.35, 0.05, 0.32, 0.02, 0.26, 0.02]),
    "with the network's mean, NLL": fromDeviations([
      0.33, 0.06, 0.34, 0.05, 0.33, 0.01, 0.27, 0.02,
    ]),
  }),
  headlines: [{ method: "sfr", dataset: "ionosphere", figure: "sfr NLL" }],
  async measure(run) {
    const { quick, train, test, fit } = run;
    const inducingPoints = quick ? 30 : Math.round((0.2 * train.y.length * 70) / 85);
    const options = {
      network: mlp({ hidden: [50, 50], activation: "tanh" }),
      optimizer,
      steps: quick ? 300 : 20_000,
      validationFraction: 15 / 85,
      inducingPoints,
    };
    const measureNll = async (mean: "process" | "network") =>
      score((await runTrial(sfr({ ...options, mean }), run, fit)).posterior, test).nll;
    return {
      "sfr NLL": await measureNll("process"),
      "with the network's mean, NLL": await measureNll("network"),
    };
  },
};

/** Row positions, in the order of the input that has the most distinct values. */
function sortRows(x: T.Tensor): number[] {
  const columns = T.transpose(x).toArray<number[][]>();
  const sortKeys = columns.reduce((a, b) => (new Set(b).size > new Set(a).size ? b : a));
  return [...sortKeys.keys()].sort((a, b) => sortKeys[a] - sortKeys[b]);
}

async function timeCall<Result>(
  work: () => Result,
): Promise<{ result: Awaited<Result>; seconds: number }> {
  const start = performance.now();
  const result = await work();
  return { result, seconds: (performance.now() - start) / 1000 };
}

export const sfrUpdate: Experiment = {
  id: "sfr-update",
  title: "SFR's update against retraining",
  source: "Scannell et al. (2024), table 3",
  protocol:
    "Rows are sorted by one input and halved. The model learns the first half, of which 30% is held out, and is then either updated with 70% of the second half or retrained on both; the rest is the test. Two hidden layers of 128 tanh units, up to 512 inducing points, five seeds. NLL is of targets standardised over all rows; the paper gives no scaling, and no errors.",
  datasets: ["boston", "protein"],
  load: tableSplitLoader((rows) =>
    new Array(5).fill({ train: [...new Array(rows).keys()], test: [0] }),
  ),
  published: publishedTable(["boston", "protein"], "lower", {
    "NLL before": [0.23, 0, 0.42, 0],
    "NLL after an update": [0.16, 0, 0.15, 0],
    "NLL after retraining": [0.13, 0, 0.14, 0],
  }),
  undefinedFigures: [
    {
      figures: ["NLL before", "NLL after an update", "NLL after retraining"],
      reason:
        "The paper does not say how it scales the targets, and a change of scale shifts every NLL by the same unknown amount.",
    },
  ],
  async measure({ train, quick, fit }) {
    const order = sortRows(train.x);
    const targets = train.y as number[];
    const mean = average(targets);
    const deviation = Math.sqrt(average(targets.map((y) => (y - mean) ** 2)));
    const half = order.length >> 1;
    const earlier = order.slice(0, half);
    const shuffle = T.randomPermutation(T.randomKey(fit.seed ?? 0), order.length - half);
    const later = shuffle.toArray<number[]>().map((i) => order[half + i]);
    const cut = Math.round(0.7 * later.length);
    const selectRows = (rows: number[]) => ({
      x: T.gather(train.x, rows),
      y: rows.map((row) => (targets[row] - mean) / deviation),
    });
    const first = selectRows(earlier);
    const second = selectRows(later.slice(0, cut));
    const both = selectRows([...earlier, ...later.slice(0, cut)]);
    const test = selectRows(later.slice(cut));

    const network = mlp({ hidden: [128, 128], activation: "tanh" });
    const method = sfr({
      network,
      optimizer,
      batchSize: 50,
      steps: quick ? 200 : 20_000,
      validationFraction: 0.3,
      inducingPoints: quick ? 50 : 512,
    });
    const before = await method.fit(first, fit);
    const update = await timeCall(() => before.update?.(second) as RegressionPosterior);
    const retraining = await timeCall(() => method.fit(both, fit));
    return {
      "NLL before": score(before, test).nll,
      "NLL after an update": score(update.result, test).nll,
      "NLL after retraining": score(retraining.result, test).nll,
      "seconds to update": update.seconds,
      "seconds to retrain": retraining.seconds,
    };
  },
};
