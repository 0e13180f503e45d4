import { join } from "node:path";
import { inferLayout, standardSplits } from "@fsvi/bench";
import { writeAtomically } from "@fsvi/bench/internal";
import { deviceInfo } from "@fsvi/tensor-core";
import { bundled, loadNamed } from "../data";
import { forecastCo2 } from "../experiments/co2";
import { runTasks } from "../jobs/run";
import { comparisonOf, tasksFor } from "../jobs/study";
import { usualWorkers } from "../jobs/threads";
import { caveats, comparisonJson, entryJson, leaderboard } from "../leaderboard";
import { findMethod } from "../registry";
import { comparisonSection } from "../report/comparison";
import { forecastFigure, forecastSection } from "../report/forecast";
import { openReport } from "../report/page";
import { configureAll, parseSetting } from "../settings";
import { tableSubject } from "../subject";
import { note, printJson, printTable } from "../terminal/output";
import { withProgress } from "../terminal/progress";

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

export async function run(options: {
  quick?: boolean;
  seed: number;
  out: string;
  json?: boolean;
}): Promise<void> {
  const { seed } = options;
  const quick = options.quick ?? deviceInfo().device === "js";
  const writeReport = await openReport(options.out);

  const subject = tableSubject(inferLayout(await loadNamed("penguins")));
  const methods = configureAll(
    METHODS.map(findMethod),
    (quick ? QUICK_SETTINGS : SETTINGS).map(parseSetting),
  );
  const splits = standardSplits(subject.rows, { splits: SPLITS, seed }).map(subject.split);
  const { tasks, ...study } = tasksFor(methods, splits, { seed });
  // The forecast keeps this thread busy, and the comparison has the others.
  const [outcomes, co2] = await Promise.all([
    runTasks(tasks, { workers: Math.max(usualWorkers() - 1, 1) }),
    withProgress((show) => forecastCo2({ quick, seed, show })),
  ]);
  const penguins = comparisonOf(study, outcomes, splits[0]);
  note(...caveats(penguins));

  const results = {
    quick,
    seed,
    data: "penguins",
    ...comparisonJson(penguins),
    co2: co2.forecasts.map(entryJson),
  };
  if (options.json) {
    printJson(results);
  } else {
    if (quick) console.log("A quick run with brief training, so the figures are rough.");
    console.log(
      `\nPenguins: ${subject.description}. Means over ${SPLITS} splits; lower NLL is better.\n`,
    );
    printTable(leaderboard(penguins.results), 1);
    console.log(
      `\nMauna Loa CO2, in ppm: trained up to ${co2.cutoff}, and scored on the ${co2.heldOut.length} months since.\n`,
    );
    printTable(leaderboard(co2.forecasts), 1);
    console.log();
  }
  await writeAtomically(join(options.out, "co2.svg"), forecastFigure(co2).markup);
  await writeReport(results, [
    forecastSection(co2, quick),
    comparisonSection(subject, penguins, { splits: SPLITS, credit: bundled.penguins.credit }),
  ]);
}
