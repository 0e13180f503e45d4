// What a comparison prints and writes, wherever its jobs ran.
import type { Comparison } from "@fsvi/bench";
import type { Study } from "./jobs/study";
import { comparisonToJson, listCaveats, tabulateLeaderboard } from "./leaderboard";
import { renderComparison } from "./report/comparison";
import type { openReport } from "./report/page";
import { note, printJson, printTable } from "./terminal/output";

export async function reportComparison(
  { about, description, notes }: Study,
  comparison: Comparison,
  writeReport: Awaited<ReturnType<typeof openReport>>,
  json?: boolean,
): Promise<void> {
  note(...listCaveats(comparison));
  const results = { ...about, ...comparisonToJson(comparison) };
  if (json) printJson(results);
  else printTable(tabulateLeaderboard(comparison.results), 1);
  await writeReport(results, [
    renderComparison({ source: about.data, description, notes }, comparison, about),
  ]);
}
