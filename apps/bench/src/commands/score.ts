import { encodeData, formatEstimate, score, withTarget } from "@fsvi/bench";
import { openTable } from "../data";
import { METRIC_NAMES } from "../leaderboard";
import { readModel } from "../model-file";
import { note, printJson, printTable } from "../terminal/output";

export async function run(
  model: string,
  data: string,
  { level, json }: { level: number; json?: boolean },
): Promise<void> {
  const { posterior, encoder } = await readModel(model);
  const labelled = withTarget((await openTable(data)).table, encoder.target.name);
  const encoded = encodeData(encoder, labelled.table);
  note(...labelled.notes, ...encoded.notes);

  const formatNumber = (mean: number) => formatEstimate({ mean, se: null });
  const scores = score(posterior, encoded.data, { level });
  const names = {
    ...METRIC_NAMES,
    coverage: `${formatNumber(100 * level)}% coverage`,
  } as typeof METRIC_NAMES;
  if (json) printJson(scores);
  else
    printTable(
      Object.entries(scores).map(([name, value]) => [names[name], formatNumber(value as number)]),
    );
}
