// Classifiers of MNIST, and their confidence on out-of-distribution images.
import { auroc, type LabelledData, type SplitData } from "@fsvi/bench";
import { loadImagePair, loadImages } from "@fsvi/bench/node";
import { laplace, rgpr } from "@fsvi/laplace";
import {
  adam,
  bernoulli,
  categorical,
  type ClassPosterior,
  cosineDecay,
  lenet,
  type Method,
  mixedLabels,
  noneClass,
  outlierExposure,
  softLabels,
  type TrainedNetwork,
} from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { type Experiment, publishedTable, type SplitRun, toStandardErrors } from "./experiment";
import { pytorchAdam, withPytorchInit } from "./pytorch";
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

const LENET_EPOCHS = 15;
const MEMBERS = 5;

/** One network of an ensemble. The first run trains them all, and the others share them. */
interface Member {
  readonly networks: TrainedNetwork[];
  readonly member: number;
}

function trainLenet(
  data: LabelledData,
  { quick, fit }: SplitRun,
  member: number,
): Promise<TrainedNetwork> {
  const settings = {
    network: withPytorchInit(lenet()),
    likelihood: categorical(),
    priorPrecision: PRIOR_PRECISION,
    steps: quick ? 100 : LENET_EPOCHS * Math.ceil(data.y.length / 128),
    batchSize: 128,
    optimizer: pytorchAdam(cosineDecay({ final: 0 })),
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

export const laplaceMnist: Experiment<SplitData & Member> = {
  id: "laplace-mnist",
  title: "Laplace approximations on images unlike MNIST",
  source: "Kristiadi (2022), table B.2",
  protocol: `LeNet-5 with PyTorch's initial weights and Adam, trained for ${LENET_EPOCHS} epochs in place of 100, with five seeds. LA is the default of \`laplace\`; LA* has the full empirical Fisher of the last layer; the one ensemble is of those five networks. Confidence is the largest probability, and the AUROC is of that. ${STAND_INS}`,
  datasets,
  async load(name) {
    const [images] = await imageLoader(1)(name);
    const networks: TrainedNetwork[] = [];
    return Array.from({ length: MEMBERS }, (_, member) => ({ ...images, networks, member }));
  },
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
  headlines: [
    { method: "laplace", dataset: "mnist", figure: "LA: confidence on Fashion-MNIST, %" },
  ],
  shortfalls: [
    {
      figures: ["network", "ensemble", "LA", "LA*"].flatMap((name) => [
        `${name}: confidence on Fashion-MNIST, %`,
        `${name}: AUROC against Fashion-MNIST, %`,
      ]),
      cause:
        "The plain networks, with a seventh of the source's epochs, are already five points too confident on outliers, and all that is built on them inherits it.",
    },
  ],
  async measure(run) {
    const { train, test, oodSets } = await prepareImages(run);
    const { networks, member } = run;
    while (networks.length < MEMBERS) networks.push(await trainLenet(train, run, networks.length));
    const ensembleConfidence = (members: TrainedNetwork[]) => (x: T.Tensor) => {
      const logits = T.tensor(members.map((network) => network.predict(x)));
      const probabilities = T.mean(T.softmax(logits), 0);
      return T.max(probabilities, 1).toArray<number[]>();
    };
    const fitLaplaceConfidence = async (options: Parameters<typeof laplace>[0]) => {
      const posterior = await fitClassifier(
        laplace({ network: networks[member], ...options }),
        train,
        run,
      );
      return (x: T.Tensor) => posterior.predict(x).confidence;
    };
    const confidences = {
      network: ensembleConfidence([networks[member]]),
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

function selectThreesAndEights({ x, y }: LabelledData): LabelledData {
  const rows = [...y.keys()].filter((row) => y[row] === 3 || y[row] === 8);
  return { x: T.gather(x, rows), y: rows.map((row) => Number(y[row])), task: "classification" };
}

export const lastLayerBinary: Experiment = {
  id: "last-layer-binary-mnist",
  title: "A binary classifier's confidence far from MNIST",
  source: "Kristiadi (2022), table 3.1",
  protocol:
    "Threes against eights, by LeNet-5 with one logit, trained for 20 epochs with five seeds; the source's network is far wider, and trains for 100. The last layer has its full curvature and the probit. As in the authors' code, the prior is tuned on 1,000 held-out images, plus half the mean log probability of the classes on uniform noise. Far away is other such noise times 100.",
  datasets,
  load: imageLoader(5),
  published: {
    ...publishedTable(datasets, "lower", {
      "confidence far away, %": toStandardErrors([67.5, 0.8], 10),
    }),
    ...publishedTable(datasets, "higher", {
      "confidence on the test digits, %": toStandardErrors([79.4, 0.9], 10),
      "AUROC against far away, %": toStandardErrors([99.6, 0.1], 10),
    }),
  },
  headlines: [{ method: "laplace", dataset: "mnist", figure: "confidence far away, %" }],
  shortfalls: [
    {
      figures: ["confidence far away, %", "AUROC against far away, %"],
      cause:
        "The source's last layer has 1,024 features to our 84, and so far more directions that the data leave open; its confidence falls to 79% even on the test digits.",
    },
  ],
  async measure(run) {
    const images = await prepareImages(run);
    const train = selectThreesAndEights(images.train);
    const method = laplace({
      network: withPytorchInit(lenet()),
      likelihood: bernoulli(),
      optimizer: pytorchAdam(cosineDecay({ final: 0 })),
      steps: run.quick ? 50 : 1720,
      priorPrecision: 5e-4 * train.y.length,
      standardize: false,
      validationFraction: 1 / 12,
      patience: 1,
      structure: "full",
      tune: "validation",
      outliers: "uniform",
      outlierWeight: 0.5,
      outlierLoss: "log-probability",
    });
    const posterior = await fitClassifier(method, train, run);
    const onDigits = posterior.predict(selectThreesAndEights(images.test).x).confidence;
    const farAway = posterior.predict(T.mul(images.noise, 100)).confidence;
    return {
      "confidence on the test digits, %": 100 * average(onDigits),
      "confidence far away, %": 100 * average(farAway),
      "AUROC against far away, %": 100 * auroc(farAway, onDigits),
    };
  },
};

export const rgprMnist: Experiment = {
  id: "rgpr-mnist",
  title: "Confidence far from MNIST, with and without RGPR",
  source: "Kristiadi (2022), table D.6",
  protocol: `LeNet-5, trained for 15 epochs on all but 2,000 training images, with two seeds; the source's network is far wider, and trains for 100. All three predict with 100 draws, which cannot give a confidence much below 15%. RGPR is tuned on the 2,000, without and with smooth noise. It divides each activation by its mean, as the authors' code does, where their text has its deviation. Far away is uniform noise times 2,000. ${STAND_INS}`,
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
  headlines: [{ method: "rgpr", dataset: "mnist", figure: "rgpr: confidence far away, %" }],
  shortfalls: [
    {
      figures: ["laplace: confidence far away, %"],
      cause:
        "Far away the logits and their deviations grow alike, so the limit depends on the network, and the source's last layer has 1,024 features to our 84.",
    },
  ],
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
    const residual = { ...base, residualUnit: "magnitude" } as const;
    const methods = {
      laplace: laplace(base),
      rgpr: rgpr(residual),
      "rgpr with outliers": rgpr({
        ...residual,
        outlierWeight: 0.5,
        outlierLoss: "log-probability",
      }),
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
  headlines: [
    { method: "noneClass", dataset: "mnist", figure: "none class: FPR95 on Fashion-MNIST, %" },
  ],
  shortfalls: [
    {
      figures: ["soft labels: FPR95 on Fashion-MNIST, %"],
      cause:
        "The source's network is far wider, trains for twelve times as many epochs, and sees new outliers in each.",
    },
  ],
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
