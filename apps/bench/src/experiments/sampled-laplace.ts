import { jointLogLikelihood, predictiveDistance, score } from "@fsvi/bench";
import { loadImages } from "@fsvi/bench/node";
import { laplace, type LaplaceDetails, type SampledDetails, sampledLaplace } from "@fsvi/laplace";
import { adam, categorical, type ClassPosterior, layeredNetwork } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Experiment, SplitRun } from "./experiment";
import { average, sliceRows, trainClassifier } from "./support";

/** 30,006 weights. */
const network = layeredNetwork({
  layers: [
    { type: "conv", filters: 8, size: 5, stride: 2, padding: "same", activation: "relu" },
    { type: "conv", filters: 16, stride: 2, padding: "same", activation: "relu" },
    { type: "flatten" },
    { type: "dense", units: 36, activation: "relu" },
    { type: "dense" },
  ],
});

const mnistLoader = (rows: number) => async () => [
  {
    train: sliceRows(await loadImages("mnist", "train"), 0, rows),
    test: await loadImages("mnist", "test"),
  },
];

const trainCnn = ({ train, quick, fit }: SplitRun, steps: number) =>
  trainClassifier(
    train,
    {
      network,
      likelihood: categorical(),
      priorPrecision: 1,
      steps: quick ? 20 : steps,
      batchSize: 128,
      optimizer: adam({ learningRate: 5e-3 }),
    },
    fit,
  );

const QUICK_OPTIONS = {
  samples: 2,
  evidenceSamples: 2,
  evidenceSteps: 1,
  preconditionerRank: 2,
  solver: { type: "sgd", steps: 2 },
} as const;

export const sampledMnist: Experiment = {
  id: "sampled-laplace-mnist",
  title: "Sampled Laplace over all the weights of a CNN",
  protocol:
    "Two strided convolutions and a dense layer, with 30,006 weights, trained on the first 10,000 images of MNIST. The posterior has the defaults for images. The joint figure is that of Osband et al. (2022) for pairs. Memory is the peak of the whole process.",
  datasets: ["mnist"],
  load: mnistLoader(10_000),
  async measure(run) {
    const { quick, fit } = run;
    const train = quick ? sliceRows(run.train, 0, 200) : run.train;
    const test = quick ? sliceRows(run.test, 0, 200) : run.test;
    const trainedCnn = await trainCnn(run, 1000);
    const startTime = performance.now();
    const method = sampledLaplace({ network: trainedCnn, ...(quick ? QUICK_OPTIONS : {}) });
    const posterior = (await method.fit(train, fit)) as ClassPosterior & SampledDetails;
    const seconds = (performance.now() - startTime) / 1000;
    const mapMethod = laplace({ network: trainedCnn, predictive: "map", tune: "none" });
    const pointEstimate = (await mapMethod.fit(sliceRows(train, 0, 100))) as ClassPosterior;
    const scoreTest = (name: string, model: ClassPosterior) => ({
      [`${name} NLL`]: score(model, test).nll,
      [`${name} joint log likelihood`]: jointLogLikelihood(model, test),
    });
    return {
      ...scoreTest("network", pointEstimate),
      ...scoreTest("sampled", posterior),
      "prior precision": posterior.priorPrecision[0],
      "MacKay updates": posterior.precisionPath.length - 1,
      "effective weights": posterior.effectiveWeights,
      "seconds to fit": seconds,
      "peak MB": process.resourceUsage().maxRSS / 1024,
    };
  },
};

const EXACT_ROWS = 300;
const TEST_ROWS = 200;

export const sampledFidelity: Experiment = {
  id: "sampled-laplace-fidelity",
  title: "How near each Laplace structure is to the full posterior",
  source: "Antorán et al. (2023), figure 3",
  protocol: `The same CNN on ${EXACT_ROWS} images, where the full posterior can be computed over the data. All have a prior precision of 1, the probit, and all the weights; the sampled ones have 64 draws. On ${TEST_ROWS} test images, we measure the total variation between the predictions, and the root mean square gap between the deviations of three logits, as a share of the full one's. The paper shows the order alone.`,
  datasets: ["mnist"],
  load: mnistLoader(EXACT_ROWS),
  async measure(run) {
    const { quick, fit } = run;
    const train = sliceRows(run.train, 0, quick ? 10 : EXACT_ROWS);
    const x = T.slice(run.test.x, 0, quick ? 10 : TEST_ROWS);
    const shared = { network: await trainCnn(run, 300), predictive: "probit" } as const;
    const allWeights = { ...shared, subset: "all", tune: "none" } as const;
    const sampled = { ...shared, evidenceSteps: 0, samples: 64 };
    const overrides = quick ? QUICK_OPTIONS : {};
    const methods = {
      full: laplace({ ...allWeights, structure: { type: "gp", points: train.y.length } }),
      "sampled by cg": sampledLaplace({ ...sampled, solver: "cg", ...overrides }),
      "sampled by sgd": sampledLaplace({ ...sampled, ...overrides }),
      kronecker: laplace({ ...allWeights, structure: "kronecker" }),
      diagonal: laplace({ ...allWeights, structure: "diagonal" }),
    };
    const figures: Record<string, number> = {};
    let reference: { posterior: ClassPosterior; deviations: number[] } | undefined;
    for (const [name, method] of Object.entries(methods)) {
      const posterior = (await method.fit(train, fit)) as ClassPosterior & LaplaceDetails;
      const deviations = [0, 1, 2].flatMap((logit) =>
        posterior.covariance(x, logit).map((row, i) => Math.sqrt(row[i])),
      );
      // The full posterior comes first, and is the reference for the others.
      if (!reference) {
        reference = { posterior, deviations };
        continue;
      }
      const relativeErrors = reference.deviations.map((exact, i) => deviations[i] / exact - 1);
      figures[`${name}: total variation`] = predictiveDistance(posterior, reference.posterior, x);
      figures[`${name}: gap of the deviations`] = Math.sqrt(
        average(relativeErrors.map((error) => error ** 2)),
      );
    }
    return figures;
  },
};
