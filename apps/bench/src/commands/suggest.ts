import { formatCsv, type Goal, suggest } from "@fsvi/bench";
import type { RegressionPredictive } from "@fsvi/model";
import { gather } from "@fsvi/tensor-core";
import { openTable, type TableOptions } from "../data";
import { isImages } from "../images";
import { openInputs } from "../inputs";
import { posteriorOf, readModel } from "../model-file";

interface Options extends TableOptions {
  goal: Goal;
  count: number;
  seed: number;
  head?: string;
}

export async function run(model: string, candidates: string, options: Options): Promise<void> {
  const { goal, count, seed, head } = options;
  const saved = await readModel(model);
  const posterior = posteriorOf(saved.model, head);
  const x = await openInputs(saved, candidates, options);
  const ranked = suggest(posterior, x, { goal, count, seed });
  const rows = ranked.map(({ row }) => row);

  const p = posterior.predict(gather(x, rows));
  const beliefs =
    "label" in p
      ? { label: p.label.map(String), entropy: p.entropy }
      : {
          mean: (p as RegressionPredictive).mean,
          epistemic_std: (p as RegressionPredictive).epistemicVariance.map(Math.sqrt),
        };
  const table = isImages(candidates)
    ? undefined
    : (await openTable(candidates, options)).table.select(rows);
  const own = {
    row: rows.map((row) => row + 1),
    information: ranked.map(({ score }) => score),
    ...beliefs,
  };
  const columns = [
    ...(Object.entries(own) as [string, (string | number)[]][]),
    ...(table?.columns.map((name): [string, string[]] => [
      Object.hasOwn(own, name) ? `input_${name}` : name,
      table.cells(name),
    ]) ?? []),
  ];
  process.stdout.write(
    formatCsv([
      columns.map(([name]) => name),
      ...rows.map((_, i) => columns.map(([, cells]) => cells[i])),
    ]),
  );
}
