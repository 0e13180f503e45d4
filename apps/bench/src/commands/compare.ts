import {
  compare,
  type Comparison,
  type Layout,
  type LayoutOptions,
  standardSplits,
} from "@fsvi/bench";
import { DataError, type Method, type MethodFactory } from "@fsvi/model";
import { describeLayout, openLayout } from "../data";
import { caveats, comparisonJson, leaderboard } from "../leaderboard";
import { factories, findMethod } from "../registry";
import { comparisonSection } from "../report/comparison";
import { openReport } from "../report/page";
import { configureAll, parseSetting } from "../settings";
import { note, printJson, printTable } from "../terminal/output";
import { withProgress } from "../terminal/progress";

interface Options extends LayoutOptions {
  methods?: string;
  splits: number;
  seed: number;
  set?: string[];
  out: string;
  json?: boolean;
}

function chooseMethods(names: string | undefined, layout: Layout): MethodFactory[] {
  const task = layout.target.classes ? "classification" : "regression";
  const suits = ({ definition }: MethodFactory) => definition.tasks.includes(task);
  if (names === undefined) return factories.filter(suits);
  const chosen = [...new Set(names.split(",").map((name) => findMethod(name.trim())))];
  const unsuited = chosen.find((factory) => !suits(factory));
  if (unsuited)
    throw new DataError(`${unsuited.definition.name} does not do ${task}. See \`fsvi methods\`.`);
  return chosen;
}

/** Compares under a progress bar, and throws if no method is left standing. */
export async function runComparison(
  methods: readonly Method[],
  layout: Layout,
  { splits, seed }: { splits: number; seed: number },
): Promise<Comparison> {
  const parts = standardSplits(layout.table.rows.length, { splits, seed });
  const comparison = await withProgress((show) =>
    compare(methods, layout, parts, {
      seed,
      onProgress: (at) => show(`${at.method}, split ${at.split + 1} of ${splits}`, at),
    }),
  );
  if (comparison.results.length === 0) throw comparison.failures[0].error;
  note(...caveats(comparison));
  return comparison;
}

export async function run(data: string, options: Options): Promise<void> {
  const { splits, seed } = options;
  const layout = await openLayout(data, options);
  const methods = configureAll(
    chooseMethods(options.methods, layout),
    (options.set ?? []).map(parseSetting),
  );
  const writeReport = await openReport(options.out);
  note(`${data}: ${describeLayout(layout)}.`, ...layout.notes);

  const comparison = await runComparison(methods, layout, options);
  const task = comparison.results[0].example.posterior.task;
  const results = {
    data,
    target: layout.target.name,
    task,
    splits,
    seed,
    ...comparisonJson(comparison),
  };
  if (options.json) printJson(results);
  else printTable(leaderboard(comparison.results), 1);
  await writeReport(results, [comparisonSection(layout, comparison, splits)]);
  // A default method may rightly refuse a large table. One that was asked for has let the user down.
  if (options.methods !== undefined && comparison.failures.length > 0) process.exitCode = 1;
}
