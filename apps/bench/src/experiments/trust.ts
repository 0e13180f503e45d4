import { auto } from "@fsvi/auto";
import {
  inferLayout,
  outOfDistributionAuroc,
  regressionScores,
  runTrial,
  splitData,
  type SplitData,
} from "@fsvi/bench";
import { exactGp } from "@fsvi/gp";
import { laplace } from "@fsvi/laplace";
import { sghmc } from "@fsvi/mcmc";
import {
  type ClassPosterior,
  conformal,
  ensemble,
  type Method,
  type RegressionPosterior,
} from "@fsvi/model";
import { gather } from "@fsvi/tensor-core";
import { fsvi } from "@fsvi/vi";
import { shuffleRows } from "../calibration";
import type { Experiment, Run, SplitRun } from "./experiment";
import { readRealTable } from "./real-tables";
import { loadSituation, REGRESSION_SITUATIONS, type Situation } from "./situations";
import { average, sliceRows } from "./support";

const LEVEL = 0.9;
const RARE_CLASS = "rare class";

/** About one row in forty is of the rare class. */
const RARE_TRAINING_ROWS = 600;

/** One calibration set holds only some fifty of them, so the coverage is averaged over many. */
const CALIBRATIONS = 20;

function chooseMethods(quick: boolean): Method[] {
  if (quick) return [auto({ budget: 1 }), laplace({ steps: 100 })];
  return [auto({ budget: 5 }), ensemble(), fsvi(), laplace(), exactGp(), sghmc()];
}

async function loadRareClass(): Promise<SplitData[]> {
  const layout = inferLayout(await readRealTable("mammography"));
  const rows = shuffleRows(layout.table.rowCount);
  const split = { train: rows.slice(0, RARE_TRAINING_ROWS), test: rows.slice(RARE_TRAINING_ROWS) };
  return [splitData(layout, split)];
}

/** Calibrates on a random half of the held-out rows, and tests on the other. */
function measureLabelSets(posterior: ClassPosterior, { x, y }: SplitData["test"], seed: number) {
  const order = shuffleRows(y.length, seed);
  const shuffled = {
    x: gather(x, order),
    y: order.map((row) => y[row] as string),
    task: "classification" as const,
  };
  const half = Math.floor(y.length / 2);
  const test = sliceRows(shuffled, half);
  const calibrated = conformal(posterior, sliceRows(shuffled, 0, half), { classConditional: true });
  const sets = calibrated.labelSets(test.x, LEVEL);
  const [, rare] = posterior.classes;
  const hits = sets.flatMap((set, i) => (test.y[i] === rare ? Number(set.includes(rare)) : []));
  return { coverage: average(hits), width: average(sets.map((set) => set.length)) };
}

async function measureRareClass(method: Method, { train, test, quick, fit }: SplitRun) {
  const posterior = (await method.fit(train, fit)) as ClassPosterior;
  const trials = Array.from({ length: quick ? 1 : CALIBRATIONS }, (_, seed) =>
    measureLabelSets(posterior, test, seed),
  );
  return {
    coverage: average(trials.map(({ coverage }) => coverage)),
    width: average(trials.map(({ width }) => width)),
    NLL: -average(posterior.predict(test.x).logProb(test.y)),
  };
}

async function measureRegression(
  method: Method,
  run: Situation & Run,
): Promise<Record<string, number>> {
  const posterior = (await runTrial(method, run, run.fit)).posterior as RegressionPosterior;
  const { test, unfamiliar, unit } = run;
  const predictive = posterior.predict(test.x, { groups: test.groups });
  const { coverage, crps, nll } = regressionScores(predictive, test.y as number[], {
    level: LEVEL,
  });
  const { lower, upper } = predictive.interval(LEVEL);
  const width = average(upper.map((bound, i) => bound - lower[i]));
  if (unit !== undefined) {
    const negative = average(lower.map((bound) => Number(bound < 0)));
    return { coverage, width: width / unit, CRPS: crps / unit, "negative bounds": negative };
  }
  const figures = { coverage, width, CRPS: crps, NLL: nll };
  if (!unfamiliar) return figures;
  return { ...figures, AUROC: outOfDistributionAuroc(posterior, test.x, unfamiliar) };
}

export const trust: Experiment<Situation> = {
  id: "trust",
  title: "Error bars in ordinary situations",
  protocol:
    "Default options, but a budget of 5 s for auto. Coverage and width are those of 90% intervals, and targets are divided by their deviation. Most figures are means over one split each of boston, concrete, yacht and Sacramento's house prices (from Kuhn's caret), and at 11 x 50 over three. The wide tables are padded with columns of noise. The groups are towns, mixes, hulls and postcodes, of which 30% are held out whole; as an unseen category they are one-hot inputs instead. For the wrong unit, AUROC is how well the epistemic variance tells test rows from the same rows with one column 100 times too large, and the other figures are for the unchanged rows. The bounded targets are medical charges (Lantz, 2013), New York's taxi tips without their zones, and hourly bicycle riders (Fanaee-T and Gama, 2013), with 500 training rows each. The rare class is calcification in mammograms (Woods et al., 1993): coverage is that of its class-conditional label sets, and width their size, over 20 draws of 2,700 calibration rows. The tables that are not from UCI are read as tables/NAME.train.csv from FSVI_DATA_PATH.",
  datasets: [...REGRESSION_SITUATIONS, RARE_CLASS],
  load: (situation) => (situation === RARE_CLASS ? loadRareClass() : loadSituation(situation)),
  async measure(run) {
    const measureMethod = run.dataset === RARE_CLASS ? measureRareClass : measureRegression;
    const figures: Record<string, number> = {};
    for (const method of chooseMethods(run.quick)) {
      for (const [name, value] of Object.entries(await measureMethod(method, run)))
        figures[`${method.name} ${name}`] = value;
    }
    return figures;
  },
};
