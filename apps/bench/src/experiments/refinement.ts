import { type ClassScores, score } from "@fsvi/bench";
import { loadImagePair } from "@fsvi/bench/node";
import { radialFlow, refine } from "@fsvi/flows";
import { laplace } from "@fsvi/laplace";
import { categorical, cosineDecay, lenet, type Posterior } from "@fsvi/model";
import { type Experiment, publishedTable } from "./experiment";
import { pytorchAdam, withPytorchInit } from "./pytorch";
import { sliceRows, trainClassifier } from "./support";

const datasets = ["fashion-mnist"];
const STEPS_PER_EPOCH = 469;

export const refinedFashion: Experiment = {
  id: "refined-fashion-mnist",
  title: "Refining a last-layer Laplace approximation",
  source: "Kristiadi (2022), tables 4.3 and E.1",
  protocol:
    "LeNet-5 for 100 epochs, with PyTorch's initial weights and Adam as in the authors' code, and one seed, scored on all 10,000 test images. The base has the full curvature of the last layer, and five radial layers refine it for 20 epochs; each predicts with 20 draws. The source's target has τ = 510, far above the base's tuned precision, so the last row keeps that precision: it shows how much of the gain is shrinkage. The source's HMC row is not run.",
  datasets,
  load: async (name) => [await loadImagePair(name)],
  published: {
    ...publishedTable(datasets, "lower", {
      "network: NLL": [0.3116, 0.0049],
      "laplace: NLL": [0.3076, 0.0046],
      "refined: NLL": [0.2699, 0.0028],
      "refined: Brier": [0.1375, 0.0009],
    }),
    ...publishedTable(datasets, "higher", { "refined: accuracy, %": [90.4, 0.1] }),
  },
  headlines: [{ method: "refined-laplace", dataset: "fashion-mnist", figure: "refined: NLL" }],
  shortfalls: [
    {
      figures: ["network: NLL", "laplace: NLL", "refined: NLL", "refined: Brier"],
      cause:
        "Our one network is itself 0.012 nats behind, which is about one standard deviation if the source's errors are of five seeds, and the other figures inherit that.",
    },
  ],
  async measure({ train: all, test, quick, fit }) {
    const train = quick ? sliceRows(all, 0, 2000) : all;
    const settings = {
      network: withPytorchInit(lenet()),
      likelihood: categorical(),
      priorPrecision: 30,
      steps: quick ? 100 : 100 * STEPS_PER_EPOCH,
      batchSize: 128,
      optimizer: pytorchAdam(cosineDecay({ final: 0 })),
    };
    const options = { network: await trainClassifier(train, settings, fit), predictiveSamples: 20 };
    const base = await laplace({ ...options, structure: "full", predictive: "sampled" }).fit(
      train,
      fit,
    );
    const refineOptions = {
      ...fit,
      flow: radialFlow({ centers: "origin" }),
      steps: quick ? 100 : 20 * STEPS_PER_EPOCH,
      predictiveSamples: 20,
    };

    const scoreTest = (posterior: Posterior) => score(posterior, test) as ClassScores;
    const refined = scoreTest(await refine(base, train, { ...refineOptions, priorPrecision: 510 }));
    const pointEstimate = await laplace({ ...options, predictive: "map" }).fit(train, fit);
    return {
      "network: NLL": scoreTest(pointEstimate).nll,
      "laplace: NLL": scoreTest(base).nll,
      "refined: NLL": refined.nll,
      "refined: Brier": refined.brier,
      "refined: accuracy, %": 100 * refined.accuracy,
      "refined at the base's precision: NLL": scoreTest(await refine(base, train, refineOptions))
        .nll,
    };
  },
};
