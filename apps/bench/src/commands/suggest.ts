import { formatCsv, type Goal, suggest } from "@fsvi/bench";
import type { Posterior, RegressionPredictive } from "@fsvi/model";
import { gather, type Tensor } from "@fsvi/tensor-core";
import { openTable, type TableOptions } from "../data";
import { isImages } from "../images";
import { openInputs } from "../inputs";
import { getPosterior, readModel } from "../model-file";

interface Options extends TableOptions {
  goal: Goal;
  count: number;
  seed: number;
  head?: string;
}

type Column = [name: string, cells: (string | number)[]];

/** The prediction at each row, and its uncertainty. */
function predictColumns(posterior: Posterior, x: Tensor): Column[] {
  if (posterior.task === "classification") {
    const { label, entropy } = posterior.predict(x);
    return [
      ["label", label.map(String)],
      ["entropy", entropy],
    ];
  }
  const { mean, epistemicVariance } = posterior.predict(x) as RegressionPredictive;
  return [
    ["mean", mean],
    ["epistemic_std", epistemicVariance.map(Math.sqrt)],
  ];
}

export async function run(model: string, candidates: string, options: Options): Promise<void> {
  const { goal, count, seed, head } = options;
  const saved = await readModel(model);
  const posterior = getPosterior(saved.model, head);
  const x = await openInputs(saved, candidates, options);
  const ranked = suggest(posterior, x, { goal, count, seed });
  const rows = ranked.map(({ row }) => row);

  const columns: Column[] = [
    ["row", rows.map((row) => row + 1)],
    ["information", ranked.map(({ score }) => score)],
    ...predictColumns(posterior, gather(x, rows)),
  ];
  if (!isImages(candidates)) {
    // The candidates' own cells follow, under a prefix where a name is taken.
    const taken = new Set(columns.map(([name]) => name));
    const { table } = await openTable(candidates, options);
    const chosen = table.select(rows);
    for (const name of chosen.columns)
      columns.push([taken.has(name) ? `input_${name}` : name, chosen.cells(name)]);
  }
  const header = columns.map(([name]) => name);
  const lines = rows.map((_, i) => columns.map(([, cells]) => cells[i]));
  process.stdout.write(formatCsv([header, ...lines]));
}
