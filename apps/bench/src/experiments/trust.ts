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
import { fsvi } from "@fsvi/vi";
import { shuffleRows } from "../calibration";
import { loadNamedTable } from "../data";
import type { Experiment, SplitRun } from "./experiment";
import { loadSituation, REGRESSION_SITUATIONS } from "./situations";
import { average, sliceRows } from "./support";

const LEVEL = 0.9;
const RARE_CLASS = "rare class";

/** The rows of each part, of which about one in twenty is of the rare class. */
const RARE_ROWS = { training: 400, calibration: 1200 };

function chooseMethods(quick: boolean): Method[] {
  if (quick) return [auto({ budget: 1 }), laplace({ steps: 100 })];
  return [auto({ budget: 10 }), ensemble(), fsvi(), laplace(), exactGp(), sghmc()];
}

/** The spam table, with all but a twelfth of its spam left out. */
async function loadRareClass(): Promise<SplitData[]> {
  const layout = inferLayout(await loadNamedTable("spam"));
  const labels = layout.table.cells(layout.target.name);
  const rare = layout.target.classes?.[1];
  const rows = shuffleRows(labels.length).filter((row) => labels[row] !== rare || row % 12 === 0);
  const cut = RARE_ROWS.training + RARE_ROWS.calibration;
  return [splitData(layout, { train: rows.slice(0, cut), test: rows.slice(cut) })];
}

async function measureRareClass(method: Method, { train, test, fit }: SplitRun) {
  const posterior = (await method.fit(
    sliceRows(train, 0, RARE_ROWS.training),
    fit,
  )) as ClassPosterior;
  const calibration = sliceRows(train, RARE_ROWS.training, train.y.length);
  const sets = conformal(posterior, calibration, { classConditional: true }).labelSets(
    test.x,
    LEVEL,
  );
  const [, rare] = posterior.classes;
  return {
    coverage: average(
      sets.flatMap((set, i) => (test.y[i] === rare ? Number(set.includes(rare)) : [])),
    ),
    width: average(sets.map((set) => set.length)),
    NLL: -average(posterior.predict(test.x).logProb(test.y)),
  };
}

async function measureRegression(method: Method, run: SplitRun): Promise<Record<string, number>> {
  const posterior = (await runTrial(method, run, run.fit)).posterior as RegressionPosterior;
  const { test, unfamiliar } = run;
  const predictive = posterior.predict(test.x, { groups: test.groups });
  const { coverage, nll } = regressionScores(predictive, test.y as number[], { level: LEVEL });
  const { lower, upper } = predictive.interval(LEVEL);
  const figures = { coverage, width: average(upper.map((bound, i) => bound - lower[i])), NLL: nll };
  if (!unfamiliar) return figures;
  return { ...figures, AUROC: outOfDistributionAuroc(posterior, test.x, unfamiliar) };
}

export const trust: Experiment = {
  id: "trust",
  title: "Error bars in ordinary situations",
  protocol:
    "Default options, but a budget of 10 s for auto. Each regression figure is the mean over one split each of boston, concrete and yacht, with targets divided by their deviation. Coverage and width are those of 90% intervals. The wide table is padded with columns of noise. The groups are towns, mixes and hulls, of which 30% are held out whole; as an unseen category they are one-hot inputs instead. For the wrong unit, AUROC is how well the epistemic variance tells test rows from the same rows with one column 100 times too large, and the other figures are for the unchanged rows. The rare class is spam, thinned to a twentieth of the rows: coverage is that of its class-conditional label sets, and width their size.",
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
