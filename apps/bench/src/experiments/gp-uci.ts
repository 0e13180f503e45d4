import { dvip, nngp, rfDgp, svgp, swsgp, vip } from "@fsvi/gp";
import { rbf } from "@fsvi/priors";
import { type Experiment, publishedTable, standardSplitLoader } from "./experiment";
import { scoreRegressors } from "./support";

const IMPLICIT_DATASETS = ["energy", "power"];

export const implicitUci: Experiment = {
  id: "implicit-uci",
  title: "Sparse Gaussian and implicit processes on UCI regression",
  source: "Ortega, Rodríguez Santana and Hernández-Lobato (2023), table 11",
  protocol:
    "The first 5 standard splits, with no rows held out. SVGP has 100 points of an RBF kernel, and takes 4,000 steps. VIP and a DVIP of three layers have the paper's prior, and take 30,000 steps from a rate of 0.01 in place of 150,000 at 0.001.",
  datasets: IMPLICIT_DATASETS,
  load: standardSplitLoader(5),
  published: publishedTable(IMPLICIT_DATASETS, "lower", {
    "svgp RMSE": [1.07, 0.03, 4.15, 0.03],
    "svgp NLL": [1.54, 0.02, 2.84, 0],
    "vip RMSE": [2.57, 0.08, 4.21, 0.03],
    "vip NLL": [2.07, 0.02, 2.85, 0],
    "dvip RMSE": [0.47, 0.01, 4.01, 0.04],
    "dvip NLL": [0.7, 0.01, 2.81, 0],
  }),
  headlines: [{ method: "dvip", dataset: "power", figure: "dvip NLL" }],
  measure(run) {
    const common = { steps: run.quick ? 300 : 30_000, validationFraction: 0 };
    return scoreRegressors(
      {
        svgp: svgp({ kernel: rbf(), inducingPoints: 100, steps: run.quick ? 100 : 4000 }),
        vip: vip({ ...common, prior: "network", functions: 20 }),
        dvip: dvip(common),
      },
      run,
    );
  },
};

export const deepGpUci: Experiment = {
  id: "deep-gp-uci",
  title: "The doubly stochastic deep Gaussian process on UCI regression",
  source: implicitUci.source,
  protocol:
    "The baselines of the implicit processes, on the same 5 splits with no rows held out. Each layer has 100 points of an RBF kernel, and the fit takes 4,000 steps in place of 150,000.",
  datasets: IMPLICIT_DATASETS,
  load: implicitUci.load,
  published: publishedTable(IMPLICIT_DATASETS, "lower", {
    "2 layers RMSE": [0.46, 0.01, 4, 0.04],
    "2 layers NLL": [0.72, 0.01, 2.81, 0.01],
    "3 layers RMSE": [0.47, 0.01, 3.98, 0.03],
    "3 layers NLL": [0.74, 0.01, 2.8, 0],
  }),
  measure(run) {
    const common = { prior: "gp", steps: run.quick ? 30 : 4000, validationFraction: 0 } as const;
    const methods = {
      "2 layers": dvip({ ...common, layers: 2 }),
      "3 layers": dvip({ ...common, layers: 3 }),
    };
    return scoreRegressors(methods, run);
  },
};

const POWER = ["power"];

export const swsgpPower: Experiment = {
  id: "swsgp-power",
  title: "The sparse-within-sparse Gaussian process on power",
  source: "Tran, Milios, Michiardi and Filippone (2021), table 3",
  protocol:
    "64 points of a Matérn 5/2 kernel, for 10,000 steps of 64 rows in place of 300,000, on the first 5 standard splits. The paper's NLLs are left out: they are 0.46 below what a calibrated Gaussian with its errors scores.",
  datasets: POWER,
  load: standardSplitLoader(5),
  published: publishedTable(POWER, "lower", {
    "4 neighbours RMSE": [4.27, 0],
    "8 neighbours RMSE": [4.24, 0],
  }),
  headlines: [{ method: "swsgp", dataset: "power", figure: "4 neighbours RMSE" }],
  measure(run) {
    const common = {
      inducingPoints: 64,
      start: "prior",
      scaleKl: false,
      steps: run.quick ? 300 : 10_000,
    } as const;
    const methods = {
      "4 neighbours": swsgp({ ...common, neighbors: 4 }),
      "8 neighbours": swsgp({ ...common, neighbors: 8 }),
    };
    return scoreRegressors(methods, run);
  },
};

export const rfDgpPower: Experiment = {
  id: "rf-dgp-power",
  title: "The random-feature deep Gaussian process on power",
  source:
    "Cutajar, Bonilla, Michiardi and Filippone (2017), beside the DGP 3 of Ortega et al. (2023), table 11",
  protocol:
    "One hidden layer of 3 Gaussian processes with 100 frequencies and no feed-forward, for 20,000 steps of 200 rows, on the first 5 standard splits. The paper gives only curves, so the published figures are those of another deep Gaussian process.",
  datasets: POWER,
  load: standardSplitLoader(5),
  published: publishedTable(POWER, "lower", { "rbf RMSE": [3.98, 0.03], "rbf NLL": [2.8, 0] }),
  headlines: [{ method: "rf-dgp", dataset: "power", figure: "rbf RMSE" }],
  measure(run) {
    const common = {
      feedForward: false,
      steps: run.quick ? 300 : 20_000,
      batchSize: 200,
      validationFraction: 0,
    };
    return scoreRegressors(
      { rbf: rfDgp(common), "arc-cosine": rfDgp({ ...common, kernel: "arc-cosine" }) },
      run,
    );
  },
};

const NNGP_DATASETS = ["yacht", "energy", "boston"];

export const nngpUci: Experiment = {
  id: "nngp-uci",
  title: "Infinitely wide networks on UCI regression",
  source: "Adlam, Lee, Xiao, Pennington and Snoek (2020), table 2",
  protocol:
    "The paper's 108 kernels and 20 noise levels, on the first 10 standard splits. We choose by leave-one-out on the 90% that train, where the paper validates on 10% and trains on 80%.",
  datasets: NNGP_DATASETS,
  load: standardSplitLoader(10),
  published: publishedTable(NNGP_DATASETS, "lower", {
    "nngp RMSE": [0.41, 0.04, 0.57, 0.02, 3.07, 0.24],
    "nngp NLL": [1.07, 0.27, 1.01, 0.04, 2.65, 0.13],
  }),
  headlines: [{ method: "nngp", dataset: "boston", figure: "nngp NLL" }],
  measure(run) {
    const method = run.quick
      ? nngp({ searchRows: 100 })
      : nngp({ biasVariances: [0, 0.09, 1], readouts: ["body", "plain"], searchRows: 700 });
    return scoreRegressors({ nngp: method }, run);
  },
};
