import { join } from "node:path";
import { inferLayout, standardSplits } from "@fsvi/bench";
import { writeAtomically } from "@fsvi/bench/internal";
import { deviceInfo } from "@fsvi/tensor-core";
import { bundled, loadNamedTable } from "../data";
import { forecastCo2 } from "../experiments/co2";
import { runTasks } from "../jobs/run";
import { assembleComparison, planTasks } from "../jobs/study";
import { defaultWorkerCount } from "../jobs/threads";
import { comparisonToJson, entryToJson, listCaveats, tabulateLeaderboard } from "../leaderboard";
import { findMethod } from "../registry";
import { renderComparison } from "../report/comparison";
import { plotForecasts, renderForecasts } from "../report/forecast";
import { openReport } from "../report/page";
import { configureAll, parseSetting } from "../settings";
import { note, printJson, printTable } from "../terminal/output";
import { withProgress } from "../terminal/progress";
import { tableTrainingSet } from "../training-set";

const METHODS = ["gp", "gfsvi", "fsvi", "mfvi", "ensemble", "map"];
const SPLITS = 3;

/** The table is small and nearly linear, so short runs are enough. */
const SETTINGS = ["steps=1500", "gfsvi.steps=600"];
const QUICK_SETTINGS = [
  "steps=150",
  "network.hidden=[12]",
  "members=3",
  "contextPoints=16",
  "batchSize=64",
  "gp.optimizeRows=100",
  "prior.optimizeRows=100",
];

interface Options {
  quick?: boolean;
  seed: number;
  out: string;
  json?: boolean;
}

export async function run(options: Options): Promise<void> {
  const { seed } = options;
  const quick = options.quick ?? deviceInfo().device === "js";
  const writeReport = await openReport(options.out);

  const trainingSet = tableTrainingSet(inferLayout(await loadNamedTable("penguins")));
  const methods = configureAll(
    METHODS.map(findMethod),
    (quick ? QUICK_SETTINGS : SETTINGS).map(parseSetting),
  );
  const splits = standardSplits(trainingSet.rows, { splits: SPLITS, seed }).map(trainingSet.split);
  const { tasks, ...study } = planTasks(methods, splits, { seed });
  // The forecast keeps this thread busy, and the comparison has the others.
  const [outcomes, co2] = await Promise.all([
    runTasks(tasks, { workers: Math.max(defaultWorkerCount() - 1, 1) }),
    withProgress((show) => forecastCo2({ quick, seed, show })),
  ]);
  const penguins = assembleComparison(study, outcomes, splits[0]);
  note(...listCaveats(penguins));

  const results = {
    quick,
    seed,
    data: "penguins",
    ...comparisonToJson(penguins),
    co2: co2.forecasts.map(entryToJson),
  };
  if (options.json) {
    printJson(results);
  } else {
    if (quick) console.log("A quick run with brief training, so the figures are rough.");
    console.log(
      `\nPenguins: ${trainingSet.description}. Means over ${SPLITS} splits; lower NLL is better.\n`,
    );
    printTable(tabulateLeaderboard(penguins.results), 1);
    console.log(
      `\nMauna Loa CO2, in ppm: trained up to ${co2.cutoff}, and scored on the ${co2.heldOut.length} months since.\n`,
    );
    printTable(tabulateLeaderboard(co2.forecasts), 1);
    console.log();
  }
  await writeAtomically(join(options.out, "co2.svg"), plotForecasts(co2).markup);
  await writeReport(results, [
    renderForecasts(co2, quick),
    renderComparison(trainingSet, penguins, { splits: SPLITS, credit: bundled.penguins.credit }),
  ]);
}
