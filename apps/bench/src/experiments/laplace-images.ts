// Classifiers of MNIST, and their confidence on out-of-distribution images.
import { auroc, type LabelledData } from "@fsvi/bench";
import { loadImagePair, loadImages } from "@fsvi/bench/node";
import { laplace, rgpr } from "@fsvi/laplace";
import {
  adam,
  categorical,
  type ClassPosterior,
  lenet,
  type Method,
  mixedLabels,
  noneClass,
  outlierExposure,
  softLabels,
  type TrainedNetwork,
} from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { type Experiment, publishedTable, type SplitRun } from "./experiment";
import { average, sliceRows, trainClassifier } from "./support";

const datasets = ["mnist"];
const optimizer = adam({ learningRate: 1e-3 });

/** A weight decay of 5e-4 on 60,000 images. */
const PRIOR_PRECISION = 30;

const imageLoader = (seeds: number) => async (name: string) => {
  // Loaded here too, so that a missing set is known before the training.
  await loadImages("notmnist", "test");
  return new Array(seeds).fill(await loadImagePair(name));
};

function trainLenet(
  data: LabelledData,
  { quick, fit }: SplitRun,
  member = 0,
): Promise<TrainedNetwork> {
  const settings = {
    network: lenet(),
    likelihood: categorical(),
    priorPrecision: PRIOR_PRECISION,
    steps: quick ? 100 : 7000,
    batchSize: 128,
    optimizer,
  };
  return trainClassifier(data, settings, { ...fit, seed: 10 * (fit.seed ?? 0) + member });
}

async function prepareImages({ train, test, unfamiliar, quick }: SplitRun) {
  const limitRows = (x: T.Tensor) => (quick ? T.slice(x, 0, 300) : x);
  return {
    train: quick ? sliceRows(train, 0, 2000) : train,
    test: quick ? sliceRows(test, 0, 300) : test,
    oodSets: {
      "Fashion-MNIST": limitRows(unfamiliar as T.Tensor),
      notMNIST: limitRows((await loadImages("notmnist", "test")).x),
    },
    noise: limitRows(T.randomUniform(T.randomKey(1), [2000, 28, 28, 1])),
  };
}

/** FPR95: the share of outliers whose confidence passes the threshold that 95% of the test images pass. */
function falsePositiveRate(
  inDistribution: readonly number[],
  outOfDistribution: readonly number[],
): number {
  const threshold = inDistribution.toSorted((a, b) => a - b)[
    Math.floor(0.05 * inDistribution.length)
  ];
  return average(outOfDistribution.map((confidence) => Number(confidence >= threshold)));
}

const fitClassifier = async (method: Method, data: LabelledData, { fit }: SplitRun) =>
  (await method.fit(data, fit)) as ClassPosterior;

const accuracyPercent = (labels: readonly unknown[], { y }: LabelledData) =>
  100 * average(labels.map((label, i) => Number(label === y[i])));

const STAND_INS =
  "KMNIST and EMNIST were not available, so notMNIST stands beside Fashion-MNIST, with no published figure.";

export const laplaceMnist: Experiment = {
  id: "laplace-mnist",
  title: "Laplace approximations on images unlike MNIST",
  source: "Kristiadi (2022), table B.2",
  protocol: `LeNet-5, trained for 15 epochs in place of 100, with two seeds. LA is the default of \`laplace\`; LA* has the full empirical Fisher of the last layer; the ensemble has five networks. Confidence is the largest probability, and the AUROC is of that. ${STAND_INS}`,
  datasets,
  load: imageLoader(2),
  published: {
    ...publishedTable(datasets, "lower", {
      "network: confidence on Fashion-MNIST, %": [64.2, 0.5],
      "ensemble: confidence on Fashion-MNIST, %": [55.4, 0.4],
      "LA: confidence on Fashion-MNIST, %": [58.8, 0.5],
      "LA*: confidence on Fashion-MNIST, %": [49.6, 0.6],
    }),
    ...publishedTable(datasets, "higher", {
      "network: AUROC against Fashion-MNIST, %": [98.9, 0],
      "ensemble: AUROC against Fashion-MNIST, %": [99.2, 0],
      "LA: AUROC against Fashion-MNIST, %": [98.5, 0.1],
      "LA*: AUROC against Fashion-MNIST, %": [98.3, 0.1],
    }),
  },
  async measure(run) {
    const { train, test, oodSets } = await prepareImages(run);
    const networks: TrainedNetwork[] = [];
    while (networks.length < 5) networks.push(await trainLenet(train, run, networks.length));
    const ensembleConfidence = (members: TrainedNetwork[]) => (x: T.Tensor) => {
      const logits = T.tensor(members.map((member) => member.predict(x)));
      const probabilities = T.mean(T.softmax(logits), 0);
      return T.max(probabilities, 1).toArray<number[]>();
    };
    const fitLaplaceConfidence = async (options: Parameters<typeof laplace>[0]) => {
      const posterior = await fitClassifier(
        laplace({ network: networks[0], ...options }),
        train,
        run,
      );
      return (x: T.Tensor) => posterior.predict(x).confidence;
    };
    const confidences = {
      network: ensembleConfidence(networks.slice(0, 1)),
      ensemble: ensembleConfidence(networks),
      LA: await fitLaplaceConfidence({}),
      "LA*": await fitLaplaceConfidence({ structure: "full", curvature: "empirical-fisher" }),
    };
    const figures: Record<string, number> = {};
    for (const [name, predictConfidence] of Object.entries(confidences)) {
      const inDistribution = predictConfidence(test.x);
      for (const [set, x] of Object.entries(oodSets)) {
        const outOfDistribution = predictConfidence(x);
        figures[`${name}: confidence on ${set}, %`] = 100 * average(outOfDistribution);
        figures[`${name}: AUROC against ${set}, %`] =
          100 * auroc(outOfDistribution, inDistribution);
      }
    }
    return figures;
  },
};

export const rgprMnist: Experiment = {
  id: "rgpr-mnist",
  title: "Confidence far from MNIST, with and without RGPR",
  source: "Kristiadi (2022), table D.6",
  protocol: `LeNet-5, trained for 15 epochs on all but 2,000 training images, with two seeds; the source's network is far wider, and trains for 100. All three predict with 100 draws, which cannot give a confidence much below 15%. RGPR is tuned on the 2,000, without and with smooth noise. Far away is uniform noise times 2,000. ${STAND_INS}`,
  datasets,
  load: imageLoader(2),
  published: publishedTable(datasets, "lower", {
    "laplace: confidence far away, %": [95.7, 0],
    "laplace: confidence on Fashion-MNIST, %": [64.6, 0],
    "rgpr: confidence far away, %": [15.1, 0],
    "rgpr: confidence on Fashion-MNIST, %": [18.1, 0],
    "rgpr with outliers: confidence far away, %": [15.1, 0],
    "rgpr with outliers: confidence on Fashion-MNIST, %": [15.5, 0],
  }),
  async measure(run) {
    const { train, test, oodSets, noise } = await prepareImages(run);
    const base = {
      network: lenet(),
      optimizer,
      steps: run.quick ? 100 : 7000,
      priorPrecision: PRIOR_PRECISION,
      standardize: false,
      patience: 1,
      predictive: "sampled",
    } as const;
    const methods = {
      laplace: laplace(base),
      rgpr: rgpr(base),
      "rgpr with outliers": rgpr({ ...base, outlierWeight: 0.5, outlierLoss: "log-probability" }),
    };
    const figures: Record<string, number> = {};
    for (const [name, method] of Object.entries(methods)) {
      const posterior = await fitClassifier(method, train, run);
      const confidence = (x: T.Tensor) => 100 * average(posterior.predict(x).confidence);
      figures[`${name}: accuracy, %`] = accuracyPercent(posterior.predict(test.x).label, test);
      for (const [set, x] of Object.entries({ MNIST: test.x, ...oodSets }))
        figures[`${name}: confidence on ${set}, %`] = confidence(x);
      figures[`${name}: confidence far away, %`] = confidence(T.mul(noise, 2000));
    }
    return figures;
  },
};

const LIKELIHOODS = {
  categorical,
  "none class": noneClass,
  "soft labels": softLabels,
  "mixed labels": mixedLabels,
  "outlier exposure": outlierExposure,
};

const publishedFalsePositives = (set: string, values: number[]) =>
  Object.fromEntries(
    Object.keys(LIKELIHOODS).map((name, i) => [`${name}: FPR95 on ${set}, %`, [values[i], 0]]),
  );

export const outlierTraining: Experiment = {
  id: "outliers-mnist",
  title: "Training on MNIST with outliers",
  source: "Kristiadi (2022), table G.6",
  protocol: `LeNet-5 with as many smooth-noise images as digits, drawn once; 4,000 steps of 256, with two seeds. The source's network is far wider, and trains for 100 epochs. The posterior is diagonal over all weights, from 5,000 images, and predicts with 20 sampled networks under a prior tuned by the validation Brier score. FPR95 is the share of outliers whose confidence passes the threshold that 95% of the test digits pass. ${STAND_INS}`,
  datasets,
  load: imageLoader(2),
  published: publishedTable(datasets, "lower", {
    ...publishedFalsePositives("Fashion-MNIST", [12, 8.2, 0, 6.3, 6.8]),
    ...publishedFalsePositives("uniform noise", [54.2, 0.7, 0, 0.6, 0.8]),
  }),
  async measure(run) {
    const { train, test, oodSets, noise } = await prepareImages(run);
    const figures: Record<string, number> = {};
    for (const [name, likelihood] of Object.entries(LIKELIHOODS)) {
      const method = laplace({
        network: lenet(),
        likelihood: likelihood(),
        optimizer,
        priorPrecision: PRIOR_PRECISION,
        batchSize: name === "categorical" ? 128 : 256,
        subset: "all",
        structure: "diagonal",
        tune: "validation",
        validationLoss: "brier",
        predictive: "network",
        ...(run.quick
          ? { steps: 30, curvatureRows: 50, predictiveSamples: 2 }
          : { steps: 4000, curvatureRows: 5000, predictiveSamples: 20 }),
      });
      const posterior = await fitClassifier(method, train, run);
      const { label, confidence } = posterior.predict(test.x);
      figures[`${name}: accuracy, %`] = accuracyPercent(label, test);
      for (const [set, x] of Object.entries({ ...oodSets, "uniform noise": noise })) {
        figures[`${name}: FPR95 on ${set}, %`] =
          100 * falsePositiveRate(confidence, posterior.predict(x).confidence);
      }
    }
    return figures;
  },
};
