import { auroc, classScores } from "@fsvi/bench";
import { loadImagePair } from "@fsvi/bench/node";
import { type ClassPosterior, cosineDecay, map, type Method, sgd, smallCnn } from "@fsvi/model";
import { slice, type Tensor } from "@fsvi/tensor-core";
import { fsvi } from "@fsvi/vi";
import type { Experiment } from "./experiment";

const SEEDS = 2;
const STEPS = 7000;

const publishedFigure = (better: "lower" | "higher", mean: number, se: number) => ({
  better,
  values: { "fashion-mnist": [mean, se] as const },
});

function buildMethods(steps: number): Record<string, Method> {
  const shared = { network: smallCnn(), steps, validationFraction: 0 };
  return {
    fsvi: fsvi({ ...shared, klWeight: 300 }),
    "fsvi as printed": fsvi({
      ...shared,
      context: { type: "mixed", samplers: ["data", "monochrome"] },
      priorMean: "random",
      priorVariance: 1,
      jitter: 1e-6,
      klWeight: 1,
      optimizer: sgd({ learningRate: 5e-3, schedule: cosineDecay({ final: 0.05 }) }),
    }),
    map: map(shared),
  };
}

export const fsviFashion: Experiment = {
  id: "fsvi-fashion-mnist",
  title: "FSVI on Fashion-MNIST, with monochrome context",
  source: "Rudner et al. (2022), table 1",
  protocol:
    "The paper's network, trained for 15 epochs in place of 30, with two seeds, and scored on the standard test sets. " +
    "`fsvi` is our default for images with `klWeight: 300`: a quarter of its context is monochrome, and the rest is " +
    "training images augmented as in the authors' code. `fsvi as printed` follows the paper's text and the authors' " +
    "prior: half monochrome and half plain training images, a random network as the prior, and SGD. `map` uses Adam, as `fsvi` does. " +
    "Settings were chosen on held-out training images, against notMNIST, Omniglot and MNIST's training images.",
  datasets: ["fashion-mnist"],
  load: async (name) => new Array(SEEDS).fill(await loadImagePair(name)),
  published: {
    "fsvi accuracy, %": publishedFigure("higher", 93.13, 0.13),
    "fsvi ECE": publishedFigure("lower", 0.012, 0.002),
    "fsvi AUROC against MNIST, %": publishedFigure("higher", 96.23, 0.46),
    "fsvi as printed accuracy, %": publishedFigure("higher", 93.13, 0.13),
    "fsvi as printed ECE": publishedFigure("lower", 0.012, 0.002),
    "fsvi as printed AUROC against MNIST, %": publishedFigure("higher", 96.23, 0.46),
    "map accuracy, %": publishedFigure("higher", 91.73, 0.08),
    "map ECE": publishedFigure("lower", 0.037, 0.001),
    "map AUROC against MNIST, %": publishedFigure("higher", 87.0, 0.3),
  },
  headlines: [
    { method: "fsvi", dataset: "fashion-mnist", figure: "fsvi as printed AUROC against MNIST, %" },
  ],
  shortfalls: [
    {
      figures: ["fsvi accuracy, %", "fsvi as printed accuracy, %", "map accuracy, %"],
      cause:
        "It trains for half the paper's epochs, and the authors' code for 200; Cinquin and Bamler (2024) also get 91% from this method.",
    },
    {
      figures: ["fsvi as printed AUROC against MNIST, %"],
      cause:
        "Monochrome and plain training images hold the network to the prior nowhere near digits; the authors' code distorts its context images, as our default does.",
    },
    {
      figures: ["map AUROC against MNIST, %"],
      cause:
        "The likely cause is that it trains by Adam, where the paper uses SGD; this has not been tested.",
    },
  ],
  async measure({ train, test, unfamiliar, quick, fit }) {
    const limitRows = (x: Tensor) => (quick ? slice(x, 0, 1000) : x);
    const labels = test.y.slice(0, limitRows(test.x).shape[0]);
    const figures: Record<string, number> = {};
    for (const [name, method] of Object.entries(buildMethods(quick ? 60 : STEPS))) {
      const posterior = (await method.fit(train, fit)) as ClassPosterior;
      const inDistribution = posterior.predict(limitRows(test.x));
      const outOfDistribution = posterior.predict(limitRows(unfamiliar as Tensor));
      const { accuracy, ece } = classScores(inDistribution, labels);
      figures[`${name} accuracy, %`] = 100 * accuracy;
      figures[`${name} ECE`] = ece;
      figures[`${name} AUROC against MNIST, %`] =
        100 * auroc(inDistribution.entropy, outOfDistribution.entropy);
    }
    return figures;
  },
};
