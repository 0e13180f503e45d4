import {
  compare,
  type Comparison,
  type LayoutOptions,
  type SplitData,
  standardSplits,
} from "@fsvi/bench";
import { DataError, type Method, type MethodFactory } from "@fsvi/model";
import { openInputs } from "../inputs";
import { caveats, comparisonJson, leaderboard } from "../leaderboard";
import { factories, findMethod } from "../registry";
import { comparisonSection } from "../report/comparison";
import { openReport } from "../report/page";
import { configureAll, parseSetting } from "../settings";
import { openSubject, type Subject } from "../subject";
import { note, printJson, printTable } from "../terminal/output";
import { withProgress } from "../terminal/progress";

interface Options extends LayoutOptions {
  methods?: string;
  reference?: string;
  splits?: number;
  unfamiliar?: string;
  seed: number;
  set?: string[];
  out: string;
  json?: boolean;
}

/** One or two of each family, so that a first comparison takes a minute or two. */
const USUAL = "map,ensemble,mfvi,fsvi,gfsvi,laplace,gp,sghmc";

function chooseMethods({ methods, reference }: Options, subject: Subject): MethodFactory[] {
  const task = subject.classes ? "classification" : "regression";
  const suits = ({ definition }: MethodFactory) => definition.tasks.includes(task);
  const named = (names: string) => names.split(",").map((name) => findMethod(name.trim()));
  const listed =
    methods === "all"
      ? factories.filter(suits)
      : methods === undefined
        ? named(USUAL).filter(suits)
        : named(methods);
  const chosen = [
    ...new Set(reference === undefined ? listed : [...listed, findMethod(reference)]),
  ];
  const unsuited = chosen.find((factory) => !suits(factory));
  if (unsuited)
    throw new DataError(`${unsuited.definition.name} does not do ${task}. See \`fsvi methods\`.`);
  return chosen;
}

/** Compares under a progress bar, and throws if no method is left standing. */
export async function runComparison(
  methods: readonly Method[],
  subject: Subject,
  {
    splits,
    seed,
    unfamiliar,
    reference,
  }: Pick<Options, "seed" | "unfamiliar" | "reference"> & { splits: number },
): Promise<Comparison> {
  const parts: SplitData[] = [];
  for (const split of standardSplits(subject.rows, { splits, seed })) {
    const part = subject.split(split);
    parts.push({
      ...part,
      unfamiliar: unfamiliar === undefined ? undefined : await openInputs(part, unfamiliar),
    });
  }
  const comparison = await withProgress((show) =>
    compare(methods, parts, {
      seed,
      reference: methods.find(({ name }) => name === reference),
      onProgress: (at) => show(`${at.method}, split ${at.split + 1} of ${splits}`, at),
    }),
  );
  if (comparison.results.length === 0) throw comparison.failures[0].error;
  note(...caveats(comparison));
  return comparison;
}

export async function run(data: string, options: Options): Promise<void> {
  const subject = await openSubject(data, options);
  const { seed, unfamiliar, reference, splits = subject.layout && !reference ? 5 : 1 } = options;
  const methods = configureAll(
    chooseMethods(options, subject),
    (options.set ?? []).map(parseSetting),
    { images: !subject.layout },
  );
  const writeReport = await openReport(options.out);
  note(`${data}: ${subject.description}.`, ...subject.notes);

  const comparison = await runComparison(methods, subject, { splits, seed, unfamiliar, reference });
  const task = comparison.results[0].example.posterior.task;
  const results = {
    data,
    target: subject.layout?.target.name,
    unfamiliar,
    task,
    splits,
    seed,
    ...comparisonJson(comparison),
  };
  if (options.json) printJson(results);
  else printTable(leaderboard(comparison.results), 1);
  await writeReport(results, [comparisonSection(subject, comparison, { splits, unfamiliar })]);
  // A default method may rightly refuse a large table. One that was asked for has let the user down.
  if ((options.methods ?? "all") !== "all" && comparison.failures.length > 0) process.exitCode = 1;
}
