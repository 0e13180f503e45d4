import { auto } from "@fsvi/auto";
import { exactGp } from "@fsvi/gp";
import { ensemble, type Method } from "@fsvi/model";
import { type Experiment, publishedTable, type SplitRun, standardSplitLoader } from "./experiment";
import { average, fitAndPredict } from "./support";

/** The most rows that `gp` takes. */
const MAX_EXACT_ROWS = 10_000;

function chooseMethods({ quick, train }: SplitRun): Method[] {
  if (quick) return [auto({ budget: 1 }), ensemble({ steps: 100 })];
  return [auto(), ensemble(), ...(train.y.length <= MAX_EXACT_ROWS ? [exactGp()] : [])];
}

async function measure(run: SplitRun): Promise<Record<string, number>> {
  const figures: Record<string, number> = {};
  for (const method of chooseMethods(run)) {
    const { predictive, y, seconds } = await fitAndPredict(method, run);
    figures[`${method.name} NLL`] = -average(predictive.logProb(y));
    if (method.name !== "auto") continue;
    figures["auto coverage"] = average(
      predictive.cdf(y).map((u) => Number(0.05 <= u && u <= 0.95)),
    );
    figures["auto seconds"] = seconds;
  }
  return figures;
}

const load = standardSplitLoader(5);

/** @param bestNlls - The best published test NLL on each data set. */
function compareWithBest(
  bestNlls: Record<string, number>,
): Omit<Experiment, "id" | "title" | "protocol"> {
  const datasets = Object.keys(bestNlls);
  return {
    source:
      "the papers behind the other methods, taking the best test NLL that any of them reports",
    datasets,
    load,
    published: publishedTable(datasets, "lower", {
      "auto NLL": Object.values(bestNlls).flatMap((nll) => [nll, 0]),
    }),
    measure,
  };
}

const PROTOCOL =
  "The first 5 standard splits, with no option set, so the budget is 60 s. The papers' splits differ from these, so the comparison is rough. The candidates were designed by held-out scores within the first split's training rows, some of which are test rows of the other splits. Coverage is that of 90% intervals.";

export const autoSmall: Experiment = {
  id: "auto-small",
  title: "auto on the small UCI tables",
  protocol: PROTOCOL,
  ...compareWithBest({ boston: 2.3, concrete: 2.855, energy: 0.35, yacht: 0.49 }),
};

export const autoLarge: Experiment = {
  id: "auto-large",
  title: "auto on the large UCI tables",
  protocol: "As on the small tables. Naval and protein have more rows than gp takes.",
  ...compareWithBest({ kin8nm: -1.33, naval: -10.07, power: 2.67, protein: 2.79 }),
};

export const autoWine: Experiment = {
  id: "auto-wine",
  title: "auto on copied rows with a whole-number target",
  protocol:
    "The first 5 standard splits of wine-red, with no option set. A quarter of its test rows have a copy in training, so a density with a spike on each of those can reach any NLL. The NLL by probability takes the mass within ½ of the target instead, and cannot be lowered in that way.",
  datasets: ["wine-red"],
  load,
  async measure(run) {
    const figures: Record<string, number> = {};
    for (const method of chooseMethods(run)) {
      const { predictive, y } = await fitAndPredict(method, run);
      const logDensities = predictive.logProb(y);
      const below = predictive.cdf(y.map((value) => value - 0.5));
      const above = predictive.cdf(y.map((value) => value + 0.5));
      figures[`${method.name} NLL`] = -average(logDensities);
      figures[`${method.name} NLL by probability`] = -average(
        above.map((mass, i) => Math.log(mass - below[i])),
      );
      figures[`${method.name} highest density`] = Math.exp(Math.max(...logDensities));
    }
    return figures;
  },
};
