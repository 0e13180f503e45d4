import { score } from "@fsvi/bench";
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
import {
  type Experiment,
  publishedTable,
  randomSplitLoader,
  standardSplitLoader,
} from "./experiment";
import {
  average,
  fitAndPredict,
  fitStandardizer,
  selectLowestLoss,
  sliceRows,
  trainClassifier,
  withoutSafeguards,
} from "./support";

const constantAdam = adam({ learningRate: 1e-3, beta2: 0.999, schedule: constantRate() });
/** A batch size above any table's row count. */
const FULL_BATCH = 1e6;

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
  load: randomSplitLoader(0.15, 10),
  published: publishedTable(["ionosphere", "glass"], "lower", {
    "network's own NLL": [0.32, 0.02, 0.91, 0.03],
    "sampled network NLL": [0.45, 0, 1.25, 0],
    "linearised NLL": [0.29, 0.01, 0.87, 0.01],
    "linearised, diagonal NLL": [0.35, 0.01, 0.96, 0.01],
  }),
  headlines: [{ method: "laplace", dataset: "ionosphere", figure: "linearised NLL" }],
  async measure({ train, test, quick, fit }) {
    const cut = Math.round((train.y.length * 70) / 85);
    const standardize = fitStandardizer(T.slice(train.x, 0, cut));
    const [training, validation, testRows] = [
      sliceRows(train, 0, cut),
      sliceRows(train, cut),
      test,
    ].map((data) => ({ ...data, x: standardize(data.x) }));
    const likelihood = new Set<unknown>(train.y).size === 2 ? bernoulli() : categorical();
    const candidates: { name: string; loss: number; posterior: Posterior }[] = [];
    const logPrecisions = T.linspace(Math.log(0.01), Math.log(100), quick ? 2 : 10);
    for (const priorPrecision of T.exp(logPrecisions).data()) {
      const settings = {
        network: mlp({ hidden: [50], activation: "tanh" }),
        likelihood,
        priorPrecision,
        steps: quick ? 300 : 10_000,
        batchSize: FULL_BATCH,
        optimizer: constantAdam,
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
        candidates.push({ name, loss: score(posterior, validation).nll, posterior });
      }
    }
    const figures: Record<string, number> = {};
    for (const name of Object.keys(PREDICTIVES)) {
      const best = selectLowestLoss(candidates.filter((candidate) => candidate.name === name));
      figures[name] = score(best.posterior, testRows).nll;
    }
    return figures;
  },
};

const REGRESSION = ["boston", "concrete", "energy"];

export const marglikUci: Experiment = {
  id: "marglik-uci",
  title: "Online evidence on UCI regression",
  source: "Immer, Bauer, Fortuin, Rätsch and Khan (2021), tables 1 and C2",
  protocol:
    "One hidden layer of 50 ReLU units, 10,000 full-batch Adam steps at 0.001, Kronecker factors, and no rows held out. The network's own NLL has the learned noise alone, as in table 1; the other is of the linearised predictive. The hyperparameters take 20 steps after every 20, where the paper takes one after each. The first 10 standard splits, in the targets' own units.",
  datasets: REGRESSION,
  load: standardSplitLoader(10),
  published: publishedTable(REGRESSION, "lower", {
    "network's own NLL": [2.7, 0.09, 3.13, 0.06, 0.53, 0.02],
    NLL: [2.7, 0.08, 3.13, 0.06, 0.54, 0.02],
  }),
  headlines: [{ method: "marglik", dataset: "boston", figure: "network's own NLL" }],
  shortfalls: [
    {
      figures: ["NLL"],
      datasets: ["energy"],
      cause:
        "Kronecker factors add a variance about as large as the squared error, on top of a noise that already covers it; in the paper they move the NLL by only 0.01.",
    },
  ],
  async measure(run) {
    const steps = run.quick ? 1000 : 10_000;
    const network = mlp({ hidden: [50], activation: "relu" });
    const method = marglik({
      network,
      steps,
      batchSize: FULL_BATCH,
      optimizer: constantAdam,
      burnIn: 0,
      rounds: steps / 20,
      evidenceSteps: 20,
      evidenceLearningRate: 1e-3,
    });
    const { predictive, y } = await fitAndPredict(method, {
      ...run,
      fit: withoutSafeguards(run.fit),
    });
    const { mean, variance, epistemicVariance } = predictive;
    const ownNlls = y.map((target, i) => {
      const noiseVariance = variance[i] - epistemicVariance[i];
      return ((target - mean[i]) ** 2 / noiseVariance + Math.log(2 * Math.PI * noiseVariance)) / 2;
    });
    return { "network's own NLL": average(ownNlls), NLL: -average(predictive.logProb(y)) };
  },
};

export const lulaUci: Experiment = {
  id: "lula-uci",
  title: "LULA on UCI regression",
  source: "Kristiadi (2022), tables F.1 and F.2",
  protocol:
    "One hidden layer of 50 ReLU units, 50 new units, and a last-layer Kronecker posterior under the training prior. Ten 60/20/20 splits; outliers are uniform on ±10 deviations of each input. Deviations are of the function, in the targets' units. The source gives neither its noise nor its training, so only the pattern compares: its deviation on outliers rises 1.7, 2.7 and 4.8 times on these sets, and its likelihood hardly moves.",
  datasets: REGRESSION,
  load: randomSplitLoader(0.2, 10),
  published: publishedTable(REGRESSION, "higher", {
    "laplace log likelihood": [-3.506, 0.017, -4.73, 0.065, -2.707, 0.009],
    "lula log likelihood": [-3.495, 0.015, -4.365, 0.03, -2.698, 0.004],
  }),
  headlines: [{ method: "lula", dataset: "boston", figure: "lula log likelihood" }],
  async measure({ train, test, quick, fit }) {
    const standardize = fitStandardizer(train.x);
    const drawOutliers = (seed: number) =>
      T.mul(T.sub(T.randomUniform(T.randomKey(seed), [1000, train.x.shape[1]]), 0.5), 20);
    const common = {
      network: mlp({ hidden: [50], activation: "relu" }),
      steps: quick ? 300 : 5000,
      validationFraction: 0.25,
      tune: "none",
    } as const;
    const figures: Record<string, number> = {};
    for (const method of [laplace(common), lula({ ...common, outliers: drawOutliers(1) })]) {
      const posterior = await method.fit({ ...train, x: standardize(train.x) }, fit);
      const meanDeviation = (x: T.Tensor) =>
        average((posterior.predict(x) as RegressionPredictive).epistemicVariance.map(Math.sqrt));
      const { nll } = score(posterior, { ...test, x: standardize(test.x) });
      figures[`${method.name} log likelihood`] = -nll;
      figures[`${method.name} deviation on test rows`] = meanDeviation(standardize(test.x));
      figures[`${method.name} deviation on outliers`] = meanDeviation(drawOutliers(2));
    }
    return figures;
  },
};
