import { fsgld, fvimc, isgd, matchedSghmc, sghmc } from "@fsvi/mcmc";
import { gaussian, map, mlp } from "@fsvi/model";
import { gaussianWeightPrior, gpPrior, hierarchicalWeightPrior, rbf } from "@fsvi/priors";
import {
  type Experiment,
  publishedTable,
  standardSplitLoader,
  toStandardErrors,
} from "./experiment";
import { fitAndScore, targetVariance } from "./support";

/** The papers give each mean with its standard deviation over ten splits. */
const fromTenSplits = (rows: Record<string, number[]>) =>
  Object.fromEntries(Object.entries(rows).map(([name, row]) => [name, toStandardErrors(row, 10)]));

/** `noise` is the noise variance of the standardised target. */
const MATCHED_SETTINGS = {
  concrete: { hidden: [100], noise: 0.1 },
  energy: { hidden: [100, 100], noise: 0.001 },
};

export const matchedUci: Experiment = {
  id: "matched-uci",
  title: "Matched against fixed weight priors",
  source: "Tran, Rossi, Milios and Filippone (2022), tables 7 and 9",
  protocol:
    "One layer of 100 tanh units for concrete and two for energy, with the paper's fixed noise, on the first 5 standard splits. Four SGHMC chains keep 30 draws each, 1,000 steps apart in place of 2,000. Matching has 80 steps with 50 of a smaller critic, in place of 200 with 200. Our NLL is of the mixture, and the paper's of one Gaussian with its moments.",
  datasets: Object.keys(MATCHED_SETTINGS),
  load: standardSplitLoader(5),
  published: publishedTable(
    Object.keys(MATCHED_SETTINGS),
    "lower",
    fromTenSplits({
      "fixed Gaussian: RMSE": [5.442, 0.263, 0.389, 0.062],
      "fixed Gaussian: NLL": [3.104, 0.039, 0.471, 0.174],
      "matched Gaussian: RMSE": [4.765, 0.386, 0.343, 0.071],
      "matched Gaussian: NLL": [3.004, 0.05, 0.347, 0.15],
      "fixed hierarchical: RMSE": [4.93, 0.39, 0.439, 0.063],
      "fixed hierarchical: NLL": [3.027, 0.051, 0.648, 0.116],
      "matched hierarchical: RMSE": [4.781, 0.443, 0.358, 0.071],
      "matched hierarchical: NLL": [3.007, 0.057, 0.392, 0.18],
    }),
  ),
  headlines: [{ method: "matched-sghmc", dataset: "concrete", figure: "matched Gaussian: RMSE" }],
  shortfalls: [
    {
      figures: ["matched Gaussian: RMSE", "matched Gaussian: NLL"],
      datasets: ["concrete"],
      cause:
        "Our chains are half as long as the paper's, and our five splits are not its ten: on another split, its length lowered the RMSE by 0.08, and its larger critic found the same prior as ours.",
    },
    {
      figures: ["matched hierarchical: RMSE", "matched hierarchical: NLL"],
      datasets: ["energy"],
      cause:
        "Probably the data overrule the matched prior on each variance in the Gibbs steps, since the figures are those of the fixed hierarchical prior.",
    },
  ],
  async measure(run) {
    const { hidden, noise } = MATCHED_SETTINGS[run.dataset as keyof typeof MATCHED_SETTINGS];
    const common = {
      network: mlp({ hidden, activation: "tanh" }),
      likelihood: gaussian({ noiseVariance: noise * targetVariance(run) }),
      pretraining: { steps: 0 },
      batchSize: 32,
      ...(run.quick ? { warmup: 200, thin: 5 } : { warmup: 2000, thin: 1000 }),
    };
    const matching = { contextPoints: 100, steps: run.quick ? 3 : 80 };
    const methods = {
      "fixed Gaussian": sghmc({ ...common, weightPrior: gaussianWeightPrior() }),
      "matched Gaussian": matchedSghmc({ ...common, matching }),
      "fixed hierarchical": sghmc({ ...common, weightPrior: hierarchicalWeightPrior() }),
      "matched hierarchical": matchedSghmc({
        ...common,
        matching: { ...matching, family: "hierarchical" },
      }),
    };
    const figures: Record<string, number> = {};
    for (const [name, method] of Object.entries(methods)) {
      const { rmse, nll } = await fitAndScore(method, run);
      figures[`${name}: RMSE`] = rmse;
      figures[`${name}: NLL`] = nll;
    }
    return figures;
  },
};

const ISGD_DATASETS = ["boston", "wine-red", "kin8nm", "power"];

export const isgdUci: Experiment = {
  id: "isgd-uci",
  title: "Isotropic SGD on UCI regression",
  source: "Franzese, Milios, Filippone and Michiardi (2021), tables 1 and 2",
  protocol:
    "One layer of 50 ReLU units under a standard normal prior, trained by Adam for up to 20,000 steps of 64 rows. One chain at T = 0.01 then keeps 100 draws, 1,000 steps apart, on the first 5 standard splits. Constant SGD adds no noise, and has one rate for all layers. The paper does not give its noise variance. Ours is calibrated on a tenth of the training rows, which the start does not see and which stop it early. The trained network takes all the rows and steps.",
  datasets: ISGD_DATASETS,
  load: standardSplitLoader(5),
  published: publishedTable(
    ISGD_DATASETS,
    "lower",
    fromTenSplits({
      "isgd: RMSE": [3.703, 1.19, 0.635, 0.05, 0.079, 0, 4.32, 0.13],
      "isgd: NLL": [9.799, 5.69, 1.129, 0.15, -0.46, 0.65, 3.122, 0.07],
      "constant SGD: RMSE": [3.588, 1.06, 0.635, 0.05, 0.079, 0, 4.325, 0.13],
      "trained network: RMSE": [3.705, 1.19, 0.641, 0.05, 0.08, 0, 4.354, 0.12],
    }),
  ),
  headlines: [{ method: "isgd", dataset: "wine-red", figure: "isgd: RMSE" }],
  async measure(run) {
    const network = mlp({ hidden: [50], activation: "relu" });
    const pretraining = { steps: run.quick ? 500 : 20_000, batchSize: 64 };
    const common = {
      network,
      pretraining,
      weightPrior: gaussianWeightPrior({ scaling: "none" }),
      chains: 1,
      draws: 100,
      thin: run.quick ? 10 : 1000,
    };
    const { rmse, nll } = await fitAndScore(isgd({ ...common, temperature: 0.01 }), run);
    const constantSgd = await fitAndScore(isgd({ ...common, addNoise: false, groups: "all" }), run);
    const pointEstimate = await fitAndScore(
      map({ network, ...pretraining, validationFraction: 0 }),
      run,
    );
    return {
      "isgd: RMSE": rmse,
      "isgd: NLL": nll,
      "constant SGD: RMSE": constantSgd.rmse,
      "trained network: RMSE": pointEstimate.rmse,
    };
  },
};

const FVIMC_DATASETS = ["yacht", "boston", "concrete", "energy", "wine-red", "kin8nm"];

export const fvimcUci: Experiment = {
  id: "fvimc-uci",
  title: "Functional variational inference and Langevin dynamics, alone and in turn",
  source:
    '"Bridging the Gap between Variational Inference and Stochastic Gradient MCMC in Function Space" (2024), an anonymous paper that was under review for ICLR 2025, table 1',
  protocol:
    "Two layers of 10 tanh units, under a Gaussian process prior with an RBF kernel, conditioned on the training rows, on the first 10 standard splits. Each method takes 2,000 steps; those of fsgld begin with 500 of Adam. RMSE is in standard deviations of the target. The paper's NLL table is left out, since no Gaussian with these errors could reach it.",
  datasets: FVIMC_DATASETS,
  load: standardSplitLoader(10),
  published: publishedTable(FVIMC_DATASETS, "lower", {
    "fvimc RMSE": [0.37, 0.13, 0.36, 0.07, 0.4, 0.04, 0.23, 0.02, 0.68, 0.05, 0.57, 0.02],
    "variational RMSE": [0.45, 0.1, 0.4, 0.08, 0.44, 0.04, 0.27, 0.02, 0.69, 0.05, 0.61, 0.02],
    "fsgld RMSE": [0.41, 0.1, 0.36, 0.09, 0.45, 0.04, 0.24, 0.03, 0.71, 0.05, 0.74, 0.02],
  }),
  headlines: [{ method: "fvimc", dataset: "yacht", figure: "fvimc RMSE" }],
  shortfalls: [
    {
      figures: ["fvimc RMSE", "variational RMSE"],
      datasets: ["wine-red"],
      cause:
        "The paper may have other units or another wine table: 0.68 deviations is an error of 0.55, where sparse and deep Gaussian processes are published at 0.61 or more.",
    },
  ],
  async measure(run) {
    const stageSteps = run.quick ? 80 : 400;
    const common = {
      network: mlp({ hidden: [10, 10], activation: "tanh" }),
      prior: gpPrior(rbf(), { optimizeRows: run.quick ? 50 : 400 }),
      conditioned: true,
      contextSets: run.quick ? 2 : 16,
    };
    const methods = {
      fvimc: fvimc({
        ...common,
        steps: stageSteps,
        samplingSteps: stageSteps,
        mapSteps: stageSteps / 2,
        validationFraction: 0,
      }),
      variational: fvimc({ ...common, stages: 1, steps: 5 * stageSteps, validationFraction: 0 }),
      fsgld: fsgld({
        ...common,
        chains: 1,
        pretraining: { steps: 1.25 * stageSteps, validationFraction: 0 },
        warmup: 0,
        draws: 15,
        thin: stageSteps / 4,
      }),
    };
    const figures: Record<string, number> = {};
    const targetDeviation = Math.sqrt(targetVariance(run));
    for (const [name, method] of Object.entries(methods)) {
      const { rmse } = await fitAndScore(method, run);
      figures[`${name} RMSE`] = rmse / targetDeviation;
    }
    return figures;
  },
};
