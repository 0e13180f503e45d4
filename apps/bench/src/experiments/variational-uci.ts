import { adam, constantRate, mlp } from "@fsvi/model";
import { dataContext, gaussianWeightPrior, gpPrior, rbf } from "@fsvi/priors";
import { fbnn, fSvgd, svgd } from "@fsvi/vi";
import { type Experiment, publishedTable, standardSplitLoader } from "./experiment";
import { fitAndScore } from "./support";

const network = mlp({ hidden: [50], activation: "relu" });

const FBNN_DATASETS = ["boston", "concrete", "energy", "wine-red", "yacht"];

export const fbnnUci: Experiment = {
  id: "fbnn-uci",
  title: "fBNN on UCI regression",
  source: "Sun, Zhang, Shi and Grosse (2019), table 2",
  protocol:
    "One hidden layer of 50 ReLU units under an RBF prior, on the first 10 standard splits, in the targets' own units. The paper draws splits of its own. The rest is our defaults, but for 6,000 steps: 8 functions a step and not 100, 128 rows and 10 context points. The KL divergence counts once for all the data, where the paper counts it for each batch, and a tenth of the training rows stop early and calibrate the noise.",
  datasets: FBNN_DATASETS,
  load: standardSplitLoader(10),
  published: {
    ...publishedTable(FBNN_DATASETS, "lower", {
      RMSE: [2.378, 0.104, 4.935, 0.18, 0.412, 0.017, 0.673, 0.014, 0.607, 0.068],
    }),
    ...publishedTable(FBNN_DATASETS, "higher", {
      "log likelihood": [-2.301, 0.038, -3.096, 0.016, -0.684, 0.02, -1.04, 0.013, -1.033, 0.033],
    }),
  },
  headlines: [{ method: "fbnn", dataset: "boston", figure: "RMSE" }],
  shortfalls: [
    {
      figures: ["RMSE", "log likelihood"],
      datasets: ["boston"],
      cause:
        "The paper's splits are its own, and on a test set of 51 rows the split matters much; our fit also spares a tenth of the rows to stop early.",
    },
  ],
  async measure(run) {
    const prior = gpPrior(rbf(), { optimizeRows: run.quick ? 100 : 1000 });
    const { rmse, nll } = await fitAndScore(
      fbnn({
        network,
        prior,
        steps: run.quick ? 200 : 6000,
      }),
      run,
    );
    return { RMSE: rmse, "log likelihood": -nll };
  },
};

const PARTICLE_DATASETS = ["boston", "yacht"];

const PARTICLE_PRIOR = {
  variance: { dense0: { weight: 1 / 50, bias: 1 / 50 }, dense1: { weight: 1, bias: 1 } },
  scaling: "none",
} as const;

export const particlesUci: Experiment = {
  id: "particles-uci",
  title: "Particles in function space and in weight space",
  source: "Wang, Ren, Zhu and Zhang (2019), tables 4 and 5",
  protocol:
    "Twenty particles with one hidden layer of 50 ReLU units, for 500 epochs in batches of 100, by Adam at 0.004 with no rows held out. The 20 standard splits, in the targets' own units. As in the authors' code, the prior variance of a layer's weights is 1 over its units.",
  datasets: PARTICLE_DATASETS,
  load: standardSplitLoader(20),
  published: publishedTable(PARTICLE_DATASETS, "lower", {
    "f-svgd NLL": [2.47, 0.08, 1.01, 0.06],
    "f-svgd RMSE": [2.61, 0.12, 0.63, 0.06],
    "svgd NLL": [2.5, 0.03, 1.23, 0.04],
    "svgd RMSE": [2.96, 0.1, 0.86, 0.05],
  }),
  headlines: [{ method: "f-svgd", dataset: "boston", figure: "f-svgd RMSE" }],
  shortfalls: [
    {
      figures: ["f-svgd NLL", "svgd NLL"],
      cause:
        "Each particle's noise is fitted to its training residuals, which are likely too small after 500 epochs.",
    },
  ],
  async measure(run) {
    const [rows, columns] = run.train.x.shape;
    const common = {
      network,
      steps: (run.quick ? 20 : 500) * Math.ceil(rows / 100),
      optimizer: adam({ learningRate: 0.004, beta2: 0.999, schedule: constantRate() }),
      validationFraction: 0,
    };
    const figures: Record<string, number> = {};
    for (const method of [
      fSvgd({
        ...common,
        context: dataContext({ noise: 1 / Math.sqrt(rows * columns) }),
        contextPoints: 100,
      }),
      svgd({ ...common, weightPrior: gaussianWeightPrior(PARTICLE_PRIOR) }),
    ]) {
      const { nll, rmse } = await fitAndScore(method, run);
      figures[`${method.name} NLL`] = nll;
      figures[`${method.name} RMSE`] = rmse;
    }
    return figures;
  },
};
