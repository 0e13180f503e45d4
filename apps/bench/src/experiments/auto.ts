import { auto } from "@fsvi/auto";
import { runTrial, standardSplits } from "@fsvi/bench";
import { exactGp } from "@fsvi/gp";
import { ensemble, type Method, type RegressionPredictive } from "@fsvi/model";
import { type Attempt, type Experiment, publishedTable, tableSplits } from "./experiment";
import { average } from "./support";

/** What `gp` takes. */
const EXACT_ROWS = 10_000;

function methodsFor({ quick, train }: Attempt): Method[] {
  if (quick) return [auto({ budget: 1 }), ensemble({ steps: 100 })];
  return [auto(), ensemble(), ...(train.y.length <= EXACT_ROWS ? [exactGp()] : [])];
}

async function predicted(method: Method, attempt: Attempt) {
  const { posterior, seconds } = await runTrial(method, attempt, attempt.fit);
  return {
    p: posterior.predict(attempt.test.x) as RegressionPredictive,
    y: attempt.test.y as number[],
    seconds,
  };
}

async function measure(attempt: Attempt): Promise<Record<string, number>> {
  const figures: Record<string, number> = {};
  for (const method of methodsFor(attempt)) {
    const { p, y, seconds } = await predicted(method, attempt);
    figures[`${method.name} NLL`] = -average(p.logProb(y));
    if (method.name !== "auto") continue;
    figures["auto coverage"] = average(p.cdf(y).map((u) => Number(0.05 <= u && u <= 0.95)));
    figures["auto seconds"] = seconds;
  }
  return figures;
}

const load = tableSplits((rows) => standardSplits(rows, { splits: 5 }));

/** @param goals - The best test NLL of each set. */
function against(goals: Record<string, number>): Omit<Experiment, "id" | "title" | "protocol"> {
  const datasets = Object.keys(goals);
  return {
    source:
      "the papers behind the other methods, taking the best test NLL that any of them reports",
    datasets,
    load,
    published: publishedTable(datasets, "lower", {
      "auto NLL": Object.values(goals).flatMap((goal) => [goal, 0]),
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
  ...against({ boston: 2.3, concrete: 2.855, energy: 0.35, yacht: 0.49 }),
};

export const autoLarge: Experiment = {
  id: "auto-large",
  title: "auto on the large UCI tables",
  protocol: "As on the small tables. Naval and protein have more rows than gp takes.",
  ...against({ kin8nm: -1.33, naval: -10.07, power: 2.67, protein: 2.79 }),
};

export const autoWine: Experiment = {
  id: "auto-wine",
  title: "auto on copied rows with a whole-number target",
  protocol:
    "The first 5 standard splits of wine-red, with no option set. A quarter of its test rows have a copy in training, and a density that is a spike on those scores as well as it likes. The score by probability takes the mass within ½ of the target instead, and cannot be bought so.",
  datasets: ["wine-red"],
  load,
  async measure(attempt) {
    const figures: Record<string, number> = {};
    for (const method of methodsFor(attempt)) {
      const { p, y } = await predicted(method, attempt);
      const logDensities = p.logProb(y);
      const [below, above] = [-0.5, 0.5].map((half) => p.cdf(y.map((value) => value + half)));
      figures[`${method.name} NLL`] = -average(logDensities);
      figures[`${method.name} NLL by probability`] = -average(
        above.map((mass, i) => Math.log(mass - below[i])),
      );
      figures[`${method.name} highest density`] = Math.exp(Math.max(...logDensities));
    }
    return figures;
  },
};
