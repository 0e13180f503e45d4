import { type RegressionScores, score } from "@fsvi/bench";
import { gpCg, svgp } from "@fsvi/gp";
import { gaussian, type Progress } from "@fsvi/model";
import { rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { type Experiment, standardSplitLoader } from "./experiment";
import { fitStandardizer, sliceRows } from "./support";

const loadFirstSplit = standardSplitLoader(1);

const PRECONDITIONERS = [
  "none",
  "nystrom",
  "fitc",
  "pitc",
  "spectral",
  "svd",
  "block-jacobi",
  "grid",
  "regularized",
] as const;

export const preconditioners: Experiment = {
  id: "preconditioners",
  title: "Iterations that each preconditioner saves",
  source: "Cutajar, Osborne, Cunningham and Filippone (2016), figure 1",
  protocol:
    "One solve on 927 standardised rows of concrete, to a relative residual of 1e-5, under an RBF kernel of variance 1 and a noise variance of 0.01. The rank is √n. The grid and regularised ones hide an inner solve in each iteration. The paper gives only plots.",
  datasets: ["concrete"],
  load: loadFirstSplit,
  async measure({ train, quick, fit }) {
    const [x, y] = [train.x, T.tensor(train.y as number[])].map((values) =>
      fitStandardizer(values)(values),
    );
    const figures: Record<string, number> = {};
    for (const lengthscale of quick ? [10] : [1, 3, 10]) {
      const common = {
        kernel: rbf({ lengthscale }),
        likelihood: gaussian({ noiseVariance: 0.01 }),
        optimize: false,
        standardize: false,
        rank: 30,
        maxSolverIterations: 10_000,
      };
      for (const preconditioner of PRECONDITIONERS) {
        const { diagnostics } = await gpCg({ ...common, preconditioner }).fit({ x, y }, fit);
        figures[`lengthscale ${lengthscale}: ${preconditioner}`] = diagnostics.steps;
      }
    }
    return figures;
  },
};

export const gpCgProtein: Experiment = {
  id: "gp-cg-protein",
  title: "A Gaussian process on all the rows of protein",
  protocol:
    "The first standard split, with 41,157 training rows. The hyperparameters come from 2,000 of them with no further steps, and the solve goes to a relative residual of 0.001. Memory is the peak of the whole process, prediction included.",
  datasets: ["protein"],
  load: loadFirstSplit,
  async measure({ train, test, quick, fit }) {
    const start = performance.now();
    const posterior = await gpCg({
      optimizeRows: quick ? 200 : 2000,
      steps: 0,
      tolerance: 1e-3,
    }).fit(quick ? sliceRows(train, 0, 2000) : train, fit);
    const seconds = (performance.now() - start) / 1000;
    const { rmse, nll, coverage } = score(posterior, test) as RegressionScores;
    const { steps, converged } = posterior.diagnostics;
    return {
      RMSE: rmse,
      NLL: nll,
      coverage,
      iterations: steps,
      converged: Number(converged),
      "seconds to fit": seconds,
      "peak memory, MB": process.resourceUsage().maxRSS / 1024,
    };
  },
};

function simulateSines(rows: number, seed: number) {
  const x = T.randomNormal(T.randomKey(seed), [rows, 4]);
  const y = T.add(T.sum(T.sin(x), 1), T.mul(T.randomNormal(T.randomKey(seed + 1), [rows]), 0.1));
  return { x, y: y.toArray<number[]>(), task: "regression" as const };
}

export const svgpScale: Experiment = {
  id: "svgp-scale",
  title: "The step time of SVGP as the rows grow",
  protocol:
    "A sum of four sines with a noise of 0.1, under the defaults. The time is that of the steps alone, without the last pass over the rows.",
  datasets: ["100000 rows", "1000000 rows"],
  load: async (name) =>
    new Array(3).fill({ train: simulateSines(parseInt(name), 0), test: simulateSines(2000, 2) }),
  async measure({ train, test, quick, fit }) {
    const reports: (Progress & { time: number })[] = [];
    const onProgress = (progress: Progress) => {
      if (progress.phase === "training" && progress.step > 0)
        reports.push({ ...progress, time: performance.now() });
    };
    const posterior = await svgp(quick ? { steps: 100, inducingPoints: 16 } : {}).fit(train, {
      ...fit,
      onProgress,
    });
    const first = reports[0];
    const last = reports[reports.length - 1];
    return {
      "ms a step": (last.time - first.time) / (last.step - first.step),
      RMSE: (score(posterior, test) as RegressionScores).rmse,
    };
  },
};
