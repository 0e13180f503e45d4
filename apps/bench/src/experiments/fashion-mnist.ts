import { auroc, classScores } from "@fsvi/bench";
import { loadImagePair } from "@fsvi/bench/node";
import { type ClassPosterior, cosineDecay, map, sgd, smallCnn } from "@fsvi/model";
import { slice, type Tensor } from "@fsvi/tensor-core";
import { fsvi } from "@fsvi/vi";
import type { Experiment } from "./experiment";

const SEEDS = 3;

const published = (better: "lower" | "higher", mean: number, se: number) => ({
  better,
  values: { "fashion-mnist": [mean, se] as const },
});

export const fsviFashion: Experiment = {
  id: "fsvi-fashion-mnist",
  title: "FSVI on Fashion-MNIST, with monochrome context",
  source: "Rudner et al. (2022), table 1",
  protocol: "PROTOCOL",
  datasets: ["fashion-mnist"],
  load: async (name) => new Array(SEEDS).fill(await loadImagePair(name)),
  published: {
    "fsvi accuracy, %": published("higher", 93.13, 0.13),
    "fsvi ECE": published("lower", 0.012, 0.002),
    "fsvi AUROC against MNIST, %": published("higher", 96.23, 0.46),
    "map accuracy, %": published("higher", 91.73, 0.08),
    "map ECE": published("lower", 0.037, 0.001),
    "map AUROC against MNIST, %": published("higher", 87.0, 0.3),
  },
  async measure({ train, test, unfamiliar, quick, fit }) {
    const optimizer = sgd({ learningRate: 5e-3, schedule: cosineDecay({ final: 0.05 }) });
    const options = { network: smallCnn(), optimizer, steps: quick ? 100 : 13_600 };
    const some = (x: Tensor) => (quick ? slice(x, 0, 1000) : x);
    const labels = test.y.slice(0, some(test.x).shape[0]);
    const figures: Record<string, number> = {};
    for (const method of [fsvi(options), map(options)]) {
      const posterior = (await method.fit(train, fit)) as ClassPosterior;
      const [familiar, strange] = [test.x, unfamiliar as Tensor].map((x) =>
        posterior.predict(some(x)),
      );
      const { accuracy, ece } = classScores(familiar, labels);
      figures[`${method.name} accuracy, %`] = 100 * accuracy;
      figures[`${method.name} ECE`] = ece;
      figures[`${method.name} AUROC against MNIST, %`] =
        100 * auroc(familiar.entropy, strange.entropy);
    }
    return figures;
  },
};
