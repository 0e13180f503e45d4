import {
  estimate,
  inferLayout,
  type Split,
  type SplitData,
  splitData,
  standardSplits,
} from "@fsvi/bench";
import type { FitOptions } from "@fsvi/model";
import { loadNamedTable } from "../data";
import type { Panel } from "../report/panels";
import type { ShowProgress } from "../terminal/progress";
import { type Claims, type Figure, findPublished, judgeFigure } from "./verdict";

/** One run of an experiment. */
export interface Run {
  readonly dataset: string;
  /** Whether to train briefly, only to show that the experiment works. */
  readonly quick: boolean;
  /** The seed and progress callback to pass to each fit. */
  readonly fit: FitOptions;
  /** Adds a panel to the experiment's picture. Only those of each data set's first run are kept. */
  draw(panel: Panel): void;
}

/** A run on one split of a data set. */
export type SplitRun = SplitData & Run;

/** A measurement, repeated over the splits or seeds of some data sets. */
export interface Experiment<Data = SplitData> extends Claims {
  readonly id: string;
  readonly title: string;
  /** The paper and table that the published figures come from. */
  readonly source?: string;
  /** How it is run, and where that departs from the paper. */
  readonly protocol: string;
  readonly datasets: readonly string[];
  /** The data of each repetition. */
  load(dataset: string): Promise<Data[]>;
  /** The figures on one split. */
  measure(run: Data & Run): Promise<Record<string, number>>;
}

/** Makes an experiment's `load`, which reads a named table and splits it by `splits`. */
export const tableSplitLoader =
  (splits: (rows: number) => Split[]) =>
  async (dataset: string): Promise<SplitData[]> => {
    const layout = inferLayout(await loadNamedTable(dataset));
    return splits(layout.table.rowCount).map((split) => splitData(layout, split));
  };

/** Makes an experiment's `load` for the first `count` of the standard 90/10 splits. */
export const standardSplitLoader = (count: number): Experiment["load"] =>
  tableSplitLoader((rows) => standardSplits(rows, { splits: count }));

/** Makes an experiment's `load` for `count` random splits that each test on a share of the rows. */
export function randomSplitLoader(testShare: number, count: number): Experiment["load"] {
  return tableSplitLoader((rows) =>
    standardSplits(rows, { splits: count }).map((split) => {
      const order = [...split.train, ...split.test];
      const cut = Math.round((1 - testShare) * rows);
      return { train: order.slice(0, cut), test: order.slice(cut) };
    }),
  );
}

/**
 * Published figures that are all better in the same direction. Each row holds a mean and its
 * standard error for each data set in turn. An error of 0 means that the paper gives none.
 */
export function publishedTable(
  datasets: readonly string[],
  better: "lower" | "higher",
  rows: Record<string, readonly number[]>,
): Experiment["published"] {
  const values = (row: readonly number[]) =>
    Object.fromEntries(datasets.map((name, i) => [name, [row[2 * i], row[2 * i + 1]] as const]));
  return Object.fromEntries(
    Object.entries(rows).map(([figure, row]) => [figure, { better, values: values(row) }]),
  );
}

/** Turns a row of means and standard deviations over `runs` runs into means and standard errors. */
export const toStandardErrors = (row: readonly number[], runs: number): number[] =>
  row.map((value, i) => (i % 2 ? value / Math.sqrt(runs) : value));

const QUICK_SPLITS = 2;

/** Measures every repetition on every data set, and compares the means with the published figures. */
export async function runExperiment(
  experiment: Experiment<object>,
  { quick, seed, show }: { quick: boolean; seed: number; show: ShowProgress },
): Promise<{ figures: Figure[]; panels: Panel[] }> {
  // All are loaded first, so that a missing one is known before the long work.
  const loaded = await Promise.all(experiment.datasets.map(experiment.load));
  const figures: Figure[] = [];
  const panels: Panel[] = [];
  for (const [k, dataset] of experiment.datasets.entries()) {
    const splits = quick ? loaded[k].slice(0, QUICK_SPLITS) : loaded[k];
    const measurements: Record<string, number>[] = [];
    for (const [i, split] of splits.entries()) {
      const fit: FitOptions = {
        seed: seed + i,
        onProgress: (progress) => show(`${dataset}, run ${i + 1} of ${splits.length}`, progress),
      };
      const draw = (panel: Panel) => {
        if (i === 0) panels.push(panel);
      };
      measurements.push(await experiment.measure({ ...split, dataset, quick, fit, draw }));
    }
    for (const name of Object.keys(measurements[0])) {
      const ours = estimate(measurements.map((measurement) => measurement[name]));
      const measured = { dataset, name, ours };
      figures.push(
        quick
          ? { ...measured, published: findPublished(experiment, measured) }
          : judgeFigure(experiment, measured),
      );
    }
  }
  return { figures, panels };
}
