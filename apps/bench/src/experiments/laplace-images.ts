// Classifiers of MNIST, and how sure they are of other images.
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
import { type Attempt, type Experiment, publishedTable } from "./experiment";
import { average, rowsOf, trainClassifier } from "./support";

const datasets = ["mnist"];
const optimizer = adam({ learningRate: 1e-3 });

/** A weight decay of 5e-4 on 60,000 images. */
const PRECISION = 30;

const repeated = (seeds: number) => async (name: string) => {
  await loadImages("notmnist", "test");
  return new Array(seeds).fill(await loadImagePair(name));
};

function trainLenet(
  data: LabelledData,
  { quick, fit }: Attempt,
  member = 0,
): Promise<TrainedNetwork> {
  const settings = {
    network: lenet(),
    likelihood: categorical(),
    priorPrecision: PRECISION,
    steps: quick ? 100 : 7000,
    batchSize: 128,
    optimizer,
  };
  return trainClassifier(data, settings, { ...fit, seed: 10 * (fit.seed ?? 0) + member });
}

async function imagesOf({ train, test, unfamiliar, quick }: Attempt) {
  const some = (x: T.Tensor) => (quick ? T.slice(x, 0, 300) : x);
  return {
    train: quick ? rowsOf(train, 0, 2000) : train,
    test: quick ? rowsOf(test, 0, 300) : test,
    others: {
      "Fashion-MNIST": some(unfamiliar as T.Tensor),
      notMNIST: some((await loadImages("notmnist", "test")).x),
    },
    noise: some(T.randomUniform(T.randomKey(1), [2000, 28, 28, 1])),
  };
}

/** The share of outliers that are as sure as the least sure twentieth of the test images. */
function falsePositiveRate(familiar: readonly number[], strange: readonly number[]): number {
  const threshold = familiar.toSorted((a, b) => a - b)[Math.floor(0.05 * familiar.length)];
  return average(strange.map((confidence) => Number(confidence >= threshold)));
}

const fitted = async (method: Method, data: LabelledData, { fit }: Attempt) =>
  (await method.fit(data, fit)) as ClassPosterior;

const accuracyOf = (labels: readonly unknown[], { y }: LabelledData) =>
  100 * average(labels.map((label, i) => Number(label === y[i])));

const STAND_INS =
  "KMNIST and EMNIST were not available, so notMNIST stands beside Fashion-MNIST, with no published figure.";

export const laplaceMnist: Experiment = {
  id: "laplace-mnist",
  title: "Laplace approximations on images unlike MNIST",
  source: "Kristiadi (2022), table B.2",
  protocol: `LeNet-5, trained for 15 epochs in place of 100, with two seeds. LA is the default of \`laplace\`; LA* has the full empirical Fisher of the last layer; the ensemble has five networks. Confidence is the largest probability, and the AUROC is of that. ${STAND_INS}`,
  datasets,
  load: repeated(2),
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
  async measure(attempt) {
    const { train, test, others } = await imagesOf(attempt);
    const networks: TrainedNetwork[] = [];
    while (networks.length < 5) networks.push(await trainLenet(train, attempt, networks.length));
    const mixing = (members: TrainedNetwork[]) => (x: T.Tensor) =>
      T.max(T.mean(T.softmax(T.tensor(members.map((member) => member.predict(x)))), 0), 1).toArray<
        number[]
      >();
    const approximating = async (options: Parameters<typeof laplace>[0]) => {
      const posterior = await fitted(laplace({ network: networks[0], ...options }), train, attempt);
      return (x: T.Tensor) => posterior.predict(x).confidence;
    };
    const confidences = {
      network: mixing(networks.slice(0, 1)),
      ensemble: mixing(networks),
      LA: await approximating({}),
      "LA*": await approximating({ structure: "full", curvature: "empirical-fisher" }),
    };
    const figures: Record<string, number> = {};
    for (const [name, confidenceAt] of Object.entries(confidences)) {
      const familiar = confidenceAt(test.x);
      for (const [set, x] of Object.entries(others)) {
        const strange = confidenceAt(x);
        figures[`${name}: confidence on ${set}, %`] = 100 * average(strange);
        figures[`${name}: AUROC against ${set}, %`] = 100 * auroc(strange, familiar);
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
  load: repeated(2),
  published: publishedTable(datasets, "lower", {
    "laplace: confidence far away, %": [95.7, 0],
    "laplace: confidence on Fashion-MNIST, %": [64.6, 0],
    "rgpr: confidence far away, %": [15.1, 0],
    "rgpr: confidence on Fashion-MNIST, %": [18.1, 0],
    "rgpr with outliers: confidence far away, %": [15.1, 0],
    "rgpr with outliers: confidence on Fashion-MNIST, %": [15.5, 0],
  }),
  async measure(attempt) {
    const { train, test, others, noise } = await imagesOf(attempt);
    const base = {
      network: lenet(),
      optimizer,
      steps: attempt.quick ? 100 : 7000,
      priorPrecision: PRECISION,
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
      const posterior = await fitted(method, train, attempt);
      const confidence = (x: T.Tensor) => 100 * average(posterior.predict(x).confidence);
      figures[`${name}: accuracy, %`] = accuracyOf(posterior.predict(test.x).label, test);
      for (const [set, x] of Object.entries({ MNIST: test.x, ...others }))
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

const falsePositives = (set: string, values: number[]) =>
  Object.fromEntries(
    Object.keys(LIKELIHOODS).map((name, i) => [`${name}: FPR95 on ${set}, %`, [values[i], 0]]),
  );

export const outlierTraining: Experiment = {
  id: "outliers-mnist",
  title: "Training on MNIST with outliers",
  source: "Kristiadi (2022), table G.6",
  protocol: `LeNet-5 with as many smooth-noise images as digits, drawn once; 4,000 steps of 256, with two seeds. The source's network is far wider, and trains for 100 epochs. The posterior is diagonal over all weights, from 5,000 images, and predicts with 20 sampled networks under a prior tuned by the validation Brier score. FPR95 is the share of outliers as sure as the least sure twentieth of the test digits. ${STAND_INS}`,
  datasets,
  load: repeated(2),
  published: publishedTable(datasets, "lower", {
    ...falsePositives("Fashion-MNIST", [12, 8.2, 0, 6.3, 6.8]),
    ...falsePositives("uniform noise", [54.2, 0.7, 0, 0.6, 0.8]),
  }),
  async measure(attempt) {
    const { train, test, others, noise } = await imagesOf(attempt);
    const figures: Record<string, number> = {};
    for (const [name, likelihood] of Object.entries(LIKELIHOODS)) {
      const method = laplace({
        network: lenet(),
        likelihood: likelihood(),
        optimizer,
        priorPrecision: PRECISION,
        batchSize: name === "categorical" ? 128 : 256,
        subset: "all",
        structure: "diagonal",
        tune: "validation",
        validationLoss: "brier",
        predictive: "network",
        ...(attempt.quick
          ? { steps: 30, curvatureRows: 50, predictiveSamples: 2 }
          : { steps: 4000, curvatureRows: 5000, predictiveSamples: 20 }),
      });
      const posterior = await fitted(method, train, attempt);
      const { label, confidence } = posterior.predict(test.x);
      figures[`${name}: accuracy, %`] = accuracyOf(label, test);
      for (const [set, x] of Object.entries({ ...others, "uniform noise": noise })) {
        figures[`${name}: FPR95 on ${set}, %`] =
          100 * falsePositiveRate(confidence, posterior.predict(x).confidence);
      }
    }
    return figures;
  },
};
