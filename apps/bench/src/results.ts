// What a comparison prints and writes, wherever its jobs ran.
import type { Comparison } from "@fsvi/bench";
import type { Study } from "./jobs/study";
import { caveats, comparisonJson, leaderboard } from "./leaderboard";
import { comparisonSection } from "./report/comparison";
import type { openReport } from "./report/page";
import { note, printJson, printTable } from "./terminal/output";

export async function publish(
  { about, description, notes }: Study,
  comparison: Comparison,
  writeReport: Awaited<ReturnType<typeof openReport>>,
  json?: boolean,
): Promise<void> {
  note(...caveats(comparison));
  const results = { ...about, ...comparisonJson(comparison) };
  if (json) printJson(results);
  else printTable(leaderboard(comparison.results), 1);
  await writeReport(results, [
    comparisonSection({ source: about.data, description, notes }, comparison, about),
  ]);
}
