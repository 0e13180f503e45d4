import { runTrial, score, standardSplits } from "@fsvi/bench";
import { laplace, lula, marglik } from "@fsvi/laplace";
import {
  adam,
  bernoulli,
  categorical,
  constantRate,
  mlp,
  type Posterior,
  type RegressionPredictive,
} from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { type Experiment, publishedTable, tableSplits } from "./experiment";
import { average, rowsOf, standardizer, testing, trainClassifier } from "./support";

const steady = adam({ learningRate: 1e-3, beta2: 0.999, schedule: constantRate() });
const WHOLE = 1e6;

const PREDICTIVES = {
  "network's own NLL": { predictive: "map" },
  "sampled network NLL": { predictive: "network" },
  "linearised NLL": {},
  "linearised, diagonal NLL": { structure: "diagonal" },
} as const;

export const laplaceUci: Experiment = {
  id: "laplace-uci",
  title: "The linearised against the sampled predictive",
  source: "Immer, Korzepa and Bauer (2021), table B3",
  protocol:
    "One hidden layer of 50 tanh units, trained by 10,000 full-batch Adam steps for each of ten prior precisions from 0.01 to 100. Each predictive takes the precision that is best for it on the validation rows. Ten 70/15/15 splits, which unlike the paper's are not stratified. The paper's errors look about three times too small for test sets of this size.",
  datasets: ["ionosphere", "glass"],
  load: tableSplits(testing(0.15, 10)),
  published: publishedTable(["ionosphere", "glass"], "lower", {
    "network's own NLL": [0.32, 0.02, 0.91, 0.03],
    "sampled network NLL": [0.45, 0, 1.25, 0],
    "linearised NLL": [0.29, 0.01, 0.87, 0.01],
    "linearised, diagonal NLL": [0.35, 0.01, 0.96, 0.01],
  }),
  async measure({ train, test, quick, fit }) {
    const cut = Math.round((train.y.length * 70) / 85);
    const standard = standardizer(T.slice(train.x, 0, cut));
    const [training, validation, testRows] = [rowsOf(train, 0, cut), rowsOf(train, cut), test].map(
      (data) => ({ ...data, x: standard(data.x) }),
    );
    const likelihood = new Set<unknown>(train.y).size === 2 ? bernoulli() : categorical();
    const best: Record<string, { loss: number; posterior: Posterior }> = {};
    for (const priorPrecision of T.exp(
      T.linspace(Math.log(0.01), Math.log(100), quick ? 2 : 10),
    ).data()) {
      const settings = {
        network: mlp({ hidden: [50], activation: "tanh" }),
        likelihood,
        priorPrecision,
        steps: quick ? 300 : 10_000,
        batchSize: WHOLE,
        optimizer: steady,
      };
      const network = await trainClassifier(training, settings, fit);
      for (const [name, options] of Object.entries(PREDICTIVES)) {
        // The GP view is the full posterior, by way of the smaller matrix.
        const common = {
          network,
          likelihood,
          priorPrecision,
          subset: "all",
          structure: "gp",
          tune: "none",
          predictive: "sampled",
          predictiveSamples: quick ? 100 : 1000,
        } as const;
        const posterior = await laplace({ ...common, ...options }).fit(training, fit);
        const loss = score(posterior, validation).nll;
        if (!(best[name]?.loss <= loss)) best[name] = { loss, posterior };
      }
    }
    return Object.fromEntries(
      Object.entries(best).map(([name, { posterior }]) => [name, score(posterior, testRows).nll]),
    );
  },
};

const REGRESSION = ["boston", "concrete", "energy"];

export const marglikUci: Experiment = {
  id: "marglik-uci",
  title: "Online evidence on UCI regression",
  source: "Immer, Bauer, Fortuin, Rätsch and Khan (2021), table C2",
  protocol:
    "One hidden layer of 50 ReLU units, 10,000 full-batch Adam steps at 0.001, Kronecker factors and the linearised predictive, with no rows held out. The hyperparameters take 20 steps after every 20, where the paper takes one after each. The first 10 standard splits, in the targets' own units.",
  datasets: REGRESSION,
  load: tableSplits((rows) => standardSplits(rows, { splits: 10 })),
  published: publishedTable(REGRESSION, "lower", { NLL: [2.7, 0.08, 3.13, 0.06, 0.54, 0.02] }),
  async measure(attempt) {
    const steps = attempt.quick ? 1000 : 10_000;
    const network = mlp({ hidden: [50], activation: "relu" });
    const method = marglik({
      network,
      steps,
      batchSize: WHOLE,
      optimizer: steady,
      burnIn: 0,
      rounds: steps / 20,
      evidenceSteps: 20,
      evidenceLearningRate: 1e-3,
    });
    return {
      NLL: score((await runTrial(method, attempt, attempt.fit)).posterior, attempt.test).nll,
    };
  },
};

export const lulaUci: Experiment = {
  id: "lula-uci",
  title: "LULA on UCI regression",
  source: "Kristiadi (2022), tables F.1 and F.2",
  protocol:
    "One hidden layer of 50 ReLU units, 50 new units, and a last-layer Kronecker posterior under the training prior. Ten 60/20/20 splits; outliers are uniform on ±10 deviations of each input. Deviations are of the function, in the targets' units. The source gives neither its noise nor its training, so only the pattern compares: its deviation on outliers rises 1.7, 2.7 and 4.8 times on these sets, and its likelihood hardly moves.",
  datasets: REGRESSION,
  load: tableSplits(testing(0.2, 10)),
  published: publishedTable(REGRESSION, "higher", {
    "laplace log likelihood": [-3.506, 0.017, -4.73, 0.065, -2.707, 0.009],
    "lula log likelihood": [-3.495, 0.015, -4.365, 0.03, -2.698, 0.004],
  }),
  async measure({ train, test, quick, fit }) {
    const standard = standardizer(train.x);
    const uniform = (seed: number) =>
      T.mul(T.sub(T.randomUniform(T.randomKey(seed), [1000, train.x.shape[1]]), 0.5), 20);
    const common = {
      network: mlp({ hidden: [50], activation: "relu" }),
      steps: quick ? 300 : 5000,
      validationFraction: 0.25,
      tune: "none",
    } as const;
    const figures: Record<string, number> = {};
    for (const method of [laplace(common), lula({ ...common, outliers: uniform(1) })]) {
      const posterior = await method.fit({ ...train, x: standard(train.x) }, fit);
      const deviation = (x: T.Tensor) =>
        average((posterior.predict(x) as RegressionPredictive).epistemicVariance.map(Math.sqrt));
      figures[`${method.name} log likelihood`] = -score(posterior, { ...test, x: standard(test.x) })
        .nll;
      figures[`${method.name} deviation on test rows`] = deviation(standard(test.x));
      figures[`${method.name} deviation on outliers`] = deviation(uniform(2));
    }
    return figures;
  },
};
