import { crossValidation, regressionScores } from "@fsvi/bench";
import { exactGp } from "@fsvi/gp";
import { mlp } from "@fsvi/model";
import { boxContext, dataContext, gpPrior, mixedContext, rbf } from "@fsvi/priors";
import { fsvi, gfsvi } from "@fsvi/vi";
import { type Experiment, standardSplitLoader, tableSplitLoader } from "./experiment";
import {
  average,
  fitAndPredict,
  fitAndScore,
  selectLowestLoss,
  sliceRows,
  targetVariance,
} from "./support";

const datasets = ["concrete", "energy", "yacht"];

export const defaultsUci: Experiment = {
  id: "uci-defaults",
  title: "Default options on three UCI tables",
  protocol:
    "The first 10 standard splits, with no option set. Figures are in the targets' own units, and coverage is that of 90% intervals.",
  datasets,
  load: standardSplitLoader(10),
  async measure(run) {
    const quickOptions = { steps: 200, contextPoints: 16 };
    const methods = run.quick
      ? [
          exactGp({ optimizeRows: 200 }),
          fsvi(quickOptions),
          gfsvi({ ...quickOptions, prior: gpPrior(undefined, { optimizeRows: 200 }) }),
        ]
      : [exactGp(), fsvi(), gfsvi()];
    const figures: Record<string, number> = {};
    for (const method of methods) {
      const { predictive, y, seconds } = await fitAndPredict(method, run);
      const { nll, rmse, coverage } = regressionScores(predictive, y);
      for (const [name, value] of Object.entries({ NLL: nll, RMSE: rmse, coverage, seconds }))
        figures[`${method.name} ${name}`] = value;
    }
    return figures;
  },
};

/**
 * The paper does not say what its ± is. Its size suggests a deviation over the 10 seeds, which is
 * the stricter reading.
 */
const fromDeviation = (value: number, deviation: number) =>
  [value, deviation / Math.sqrt(10)] as const;

export const fsviUci: Experiment = {
  id: "fsvi-uci",
  title: "FSVI on UCI regression",
  source: "Rudner et al. (2022), table 4",
  protocol:
    "One hidden layer of 50 ReLU units, on the first 10 standard splits, in the targets' own units. The paper draws splits of its own, and tunes for each set without printing its choices. Here the prior is our default, and in each split a tenth of the training rows choose between KL weights of 3 and 30, before a fit of 30,000 steps to them all. Its ± is read as a standard deviation over 10 seeds, and shown as a standard error.",
  datasets,
  load: standardSplitLoader(10),
  published: {
    RMSE: {
      better: "lower",
      values: {
        concrete: fromDeviation(4.177, 0.443),
        energy: fromDeviation(0.409, 0.06),
        yacht: fromDeviation(0.514, 0.242),
      },
    },
    "log likelihood": {
      better: "higher",
      values: {
        concrete: fromDeviation(-2.855, 0.116),
        energy: fromDeviation(-0.539, 0.138),
        yacht: fromDeviation(-0.888, 0.334),
      },
    },
  },
  shortfalls: [
    {
      figures: ["RMSE"],
      cause:
        "The paper reports the best of a search on splits of its own; on ours no prior, context or KL weight that we tried took one layer much below 4.9 on concrete.",
    },
    {
      figures: ["log likelihood"],
      cause:
        "The last fit holds no rows out, so its noise is that of the training residuals, and too small.",
    },
  ],
  async measure(run) {
    const network = mlp({ hidden: [50], activation: "relu" });
    const createMethod = (klWeight: number, steps: number) =>
      fsvi({ network, klWeight, steps: run.quick ? steps / 50 : steps, validationFraction: 0 });
    const cut = Math.round(0.9 * run.train.y.length);
    const inner = { ...run, train: sliceRows(run.train, 0, cut), test: sliceRows(run.train, cut) };
    const trials = [];
    for (const klWeight of [3, 30]) {
      const { nll } = await fitAndScore(createMethod(klWeight, 10_000), inner);
      trials.push({ klWeight, loss: nll });
    }
    const method = createMethod(selectLowestLoss(trials).klWeight, 30_000);
    const { predictive, y } = await fitAndPredict(method, run);
    const { rmse, nll } = regressionScores(predictive, y);
    return { RMSE: rmse, "log likelihood": -nll };
  },
};

export const gfsviUci: Experiment = {
  id: "gfsvi-uci",
  title: "GFSVI on UCI regression",
  source: "Cinquin and Bamler (2024), tables 1 and 7",
  protocol:
    "Two hidden layers of 100 SiLU units, where the paper tunes the activation for each set; 5-fold cross-validation with a tenth of the training folds held out; standardised targets. The expected log likelihood is E[log p], which is below the log predictive density. The rest is our defaults: 64 context points and not 500, γ of 1e-5 and not 1e-10, tied variances, and a return to the prior away from the data. The held-out rows also calibrate the noise, which the paper does not do.",
  datasets,
  load: tableSplitLoader(crossValidation),
  headlines: [{ method: "gfsvi", dataset: "concrete", figure: "expected log likelihood" }],
  published: {
    "expected log likelihood": {
      better: "higher",
      values: { concrete: [-0.457, 0.041], energy: [1.319, 0.052], yacht: [1.058, 0.08] },
    },
    MSE: {
      better: "lower",
      values: { concrete: [0.114, 0.008], energy: [0.003, 0], yacht: [0.003, 0.001] },
    },
  },
  async measure(run) {
    const method = gfsvi({ network: mlp({ hidden: [100, 100] }), steps: run.quick ? 200 : 5000 });
    const { predictive, y } = await fitAndPredict(method, run);
    const variance = targetVariance(run);
    const squaredErrors = y.map((target, i) => (target - predictive.mean[i]) ** 2);
    const expectedLogLikelihoods = squaredErrors.map((squaredError, i) => {
      const noiseVariance = predictive.variance[i] - predictive.epistemicVariance[i];
      const logNormalizer = Math.log((2 * Math.PI * noiseVariance) / variance);
      const expectedMisfit = (squaredError + predictive.epistemicVariance[i]) / noiseVariance;
      return -0.5 * (logNormalizer + expectedMisfit);
    });
    return {
      "expected log likelihood": average(expectedLogLikelihoods),
      MSE: average(squaredErrors) / variance,
    };
  },
};

const publishedDistance = {
  better: "lower",
  values: { concrete: [0.0499, 0.0029], energy: [0.0035, 0.0004], yacht: [0.0036, 0.0006] },
} as const;

export const gfsviDistance: Experiment = {
  id: "gfsvi-gp-distance",
  title: "GFSVI's distance from the exact GP",
  source: "Cinquin and Bamler (2024), table 5",
  protocol:
    "The Wasserstein-2 distance between the two Gaussian marginals of the function at each test point, averaged, on standardised targets over 5 folds. Both use the RBF kernel that the GP fitted. The network has two hidden layers of 100 tanh units. There are 64 context points and not 500, half of them training rows, and γ is 1e-5 and not 1e-15.",
  datasets,
  load: tableSplitLoader(crossValidation),
  published: { W2: publishedDistance, "W2 squared": publishedDistance },
  undefinedFigures: [
    {
      figures: ["W2", "W2 squared"],
      reason:
        "The paper does not say whether it takes the root, so both forms stand beside its one figure.",
    },
  ],
  async measure(run) {
    const gp = await exactGp({ kernel: rbf() }).fit(
      { x: run.train.x, y: run.train.y as number[] },
      run.fit,
    );
    const method = gfsvi({
      network: mlp({ hidden: [100, 100], activation: "tanh" }),
      prior: gpPrior(gp.kernels[0], { optimize: false }),
      context: mixedContext({ samplers: [boxContext(), dataContext()] }),
      steps: run.quick ? 200 : 5000,
      batchSize: 256,
      variances: "free",
      referencePoints: 0,
    });
    const exact = gp.predict(run.test.x);
    const { predictive } = await fitAndPredict(method, run);
    const variance = targetVariance(run);
    const squaredDistances = predictive.mean.map((value, i) => {
      const meanGap = value - exact.mean[i];
      const deviationGap =
        Math.sqrt(predictive.epistemicVariance[i]) - Math.sqrt(exact.epistemicVariance[i]);
      return (meanGap ** 2 + deviationGap ** 2) / variance;
    });
    return {
      W2: average(squaredDistances.map(Math.sqrt)),
      "W2 squared": average(squaredDistances),
    };
  },
};
