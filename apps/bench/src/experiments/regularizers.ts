// Image classifiers under the lighter function-space priors, and under natural gradients.
import { auroc, classScores, type LabelledData, rotateImages } from "@fsvi/bench";
import { loadImagePair, loadImages } from "@fsvi/bench/node";
import {
  adam,
  type ClassPosterior,
  constantRate,
  dropout,
  lenet,
  map,
  type Method,
  mlp,
  smallCnn,
} from "@fsvi/model";
import { dataContext, pointsContext } from "@fsvi/priors";
import { mul, slice, sub, type Tensor } from "@fsvi/tensor-core";
import { dirichletFvi, studentTEb, vogn } from "@fsvi/vi";
import { type Experiment, publishedTable, type SplitRun } from "./experiment";
import { pytorchAdam, withPytorchInit } from "./pytorch";
import { sliceRows } from "./support";

const imageLoader = (seeds: number) => async (name: string) =>
  new Array(seeds).fill(await loadImagePair(name));

const shortenIfQuick = (data: LabelledData, { quick }: SplitRun) =>
  quick ? sliceRows(data, 0, 500) : data;

export const dirichletMnist: Experiment = {
  id: "dirichlet-mnist",
  title: "Dirichlet fVI on rotated MNIST",
  source: "Lin, Watson, Klink and Peters (2023), tables 2 and 5 to 7",
  protocol:
    "Two hidden layers of 50 ReLU units, on pixels from −1 to 1, for 30 epochs in batches of 256, from PyTorch's initial weights, with ten seeds. The prior applies at the training batch. The baselines have a weight decay of 0.0005, which the paper states only for CIFAR. Test images are rotated anticlockwise, the direction in which accuracy falls as it does in the paper. The ensembles are left out for their cost.",
  datasets: ["mnist"],
  load: imageLoader(10),
  published: publishedTable(["mnist"], "higher", {
    "map: accuracy, %": [96.82, 0.06],
    "map: log likelihood at 0°": [-0.11, 0],
    "map: log likelihood at 90°": [-7.22, 0.09],
    "map: log likelihood at 180°": [-6, 0.07],
    "map fVI: accuracy, %": [97.09, 0.05],
    "map fVI: log likelihood at 0°": [-0.13, 0],
    "map fVI: log likelihood at 90°": [-4.14, 0.08],
    "map fVI: log likelihood at 180°": [-3.5, 0.04],
    "dropout: accuracy, %": [96.23, 0.05],
    "dropout: log likelihood at 0°": [-0.15, 0],
    "dropout: log likelihood at 90°": [-4.17, 0.05],
    "dropout: log likelihood at 180°": [-4.19, 0.04],
    "dropout fVI: accuracy, %": [96.1, 0.08],
    "dropout fVI: log likelihood at 0°": [-0.2, 0],
    "dropout fVI: log likelihood at 90°": [-3.2, 0.04],
    "dropout fVI: log likelihood at 180°": [-2.98, 0.01],
  }),
  headlines: [
    { method: "dirichlet-fvi", dataset: "mnist", figure: "map fVI: log likelihood at 180°" },
  ],
  shortfalls: [
    {
      figures: [
        "map: log likelihood at 180°",
        "dropout: log likelihood at 90°",
        "dropout: log likelihood at 180°",
      ],
      cause:
        "A baseline's confidence on rotated digits depends on its weight decay, which the paper does not give for MNIST: without any, map has −9.4 at 180°.",
    },
    {
      figures: ["dropout fVI: log likelihood at 180°"],
      cause:
        "It is 2.1 standard errors short, which may be chance: all test images share our ten masks, so our runs vary more than the paper's.",
    },
  ],
  async measure(run) {
    const [train, test] = [run.train, run.test].map((data) => shortenIfQuick(data, run));
    const centerPixels = (x: Tensor) => sub(mul(x, 2), 1);
    const common = {
      network: withPytorchInit(mlp({ hidden: [50, 50], activation: "relu" })),
      optimizer: pytorchAdam(constantRate()),
      batchSize: 256,
      steps: run.quick ? 100 : 7050,
      validationFraction: 0,
      standardize: false,
    };
    const priorPrecision = 5e-4 * train.y.length;
    const dropoutOptions = { rate: 0.2, predictiveSamples: 10 };
    const methods = {
      map: map({ ...common, priorPrecision }),
      "map fVI": dirichletFvi({ ...common, family: "map" }),
      dropout: dropout({ ...common, ...dropoutOptions, priorPrecision }),
      "dropout fVI": dirichletFvi({ ...common, ...dropoutOptions, family: "dropout" }),
    };
    const data = { ...train, x: centerPixels(train.x) };
    const figures: Record<string, number> = {};
    for (const [name, method] of Object.entries(methods)) {
      const posterior = (await method.fit(data, run.fit)) as ClassPosterior;
      for (const degrees of [0, 90, 180]) {
        const predictive = posterior.predict(centerPixels(rotateImages(test.x, degrees)));
        const { accuracy, nll } = classScores(predictive, test.y);
        if (degrees === 0) figures[`${name}: accuracy, %`] = 100 * accuracy;
        figures[`${name}: log likelihood at ${degrees}°`] = -nll;
      }
    }
    return figures;
  },
};

/** Each method's scores on the test images, and how well its confidence detects out-of-distribution ones. */
async function scoreClassifiers(
  methods: Record<string, Method>,
  run: SplitRun,
): Promise<Record<string, number>> {
  const train = shortenIfQuick(run.train, run);
  const test = shortenIfQuick(run.test, run);
  const oodImages = slice(run.unfamiliar as Tensor, 0, test.y.length);
  const figures: Record<string, number> = {};
  for (const [name, method] of Object.entries(methods)) {
    const posterior = (await method.fit(train, run.fit)) as ClassPosterior;
    const inDistribution = posterior.predict(test.x);
    const outOfDistribution = posterior.predict(oodImages);
    const { accuracy, nll, ece } = classScores(inDistribution, test.y);
    const scores = {
      "accuracy, %": 100 * accuracy,
      NLL: nll,
      ECE: ece,
      "AUROC against MNIST, %":
        100 * auroc(outOfDistribution.confidence, inDistribution.confidence),
    };
    for (const [figure, value] of Object.entries(scores)) figures[`${name}: ${figure}`] = value;
  }
  return figures;
}

const datasets = ["fashion-mnist"];

export const studentFashion: Experiment = {
  id: "student-t-fashion-mnist",
  title: "Student's t priors on Fashion-MNIST",
  source: "Hao and Kuruoglu, tables 1, 2 and 6",
  protocol:
    "The paper's network, for 25 epochs in place of up to 100, with one mask a step in place of ten, and one seed. Dropout is 0.25 and not 0.5, which suits the shorter run, and the paper does not give τ₁ or τ₂. Short runs on held-out training images chose 100 for both, and ν = 20; at 1, 0.1 and 2.1, training context crushes the logits, and accuracy falls to 74%. KMNIST was not available, so the auxiliary context is notMNIST, which is not scored. The published errors are standard deviations over ten runs, which is what one run should be held to.",
  datasets,
  async load(name) {
    // Loaded here too, so that a missing set is known before the training.
    await loadImages("notmnist", "test");
    return [await loadImagePair(name)];
  },
  published: {
    ...publishedTable(datasets, "higher", {
      "training context: accuracy, %": [92.43, 0.237],
      "training context: AUROC against MNIST, %": [85.56, 2.097],
      "auxiliary context: accuracy, %": [92.38, 0.194],
      "auxiliary context: AUROC against MNIST, %": [99.7, 0.17],
    }),
    ...publishedTable(datasets, "lower", {
      "training context: NLL": [0.226, 0.005],
      "auxiliary context: NLL": [0.226, 0.005],
    }),
  },
  headlines: [
    { method: "student-t-eb", dataset: "fashion-mnist", figure: "auxiliary context: accuracy, %" },
  ],
  shortfalls: [
    {
      figures: ["auxiliary context: AUROC against MNIST, %"],
      cause:
        "The paper's context is KMNIST, whose handwritten strokes resemble the MNIST outliers; ours is the printed letters of notMNIST.",
    },
  ],
  async measure(run) {
    const common = {
      network: smallCnn(),
      steps: run.quick ? 50 : 11_700,
      optimizer: adam({ learningRate: 2e-3 }),
      validationFraction: 0,
    };
    const auxiliary = pointsContext({ points: (await loadImages("notmnist", "test")).x });
    return scoreClassifiers(
      {
        "training context": studentTEb({ ...common, context: dataContext() }),
        "auxiliary context": studentTEb({ ...common, context: auxiliary }),
      },
      run,
    );
  },
};

export const vognFashion: Experiment = {
  id: "vogn-fashion-mnist",
  title: "VOGN against Adam",
  protocol:
    "LeNet-5 on Fashion-MNIST, for 6,000 steps of 128 with two seeds and no rows held out. `vogn` and `map`, which is Adam, have their defaults for images. Osawa et al. (2019) make this comparison on larger sets, which need a GPU.",
  datasets,
  load: imageLoader(2),
  measure(run) {
    const common = {
      network: lenet(),
      steps: run.quick ? 50 : 6000,
      batchSize: 128,
      validationFraction: 0,
    };
    return scoreClassifiers({ vogn: vogn(common), Adam: map(common) }, run);
  },
};
