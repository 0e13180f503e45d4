import {
  type Estimate,
  estimate,
  inferLayout,
  type Split,
  type SplitData,
  splitData,
} from "@fsvi/bench";
import type { FitOptions } from "@fsvi/model";
import { loadNamed } from "../data";
import type { Panel } from "../report/panels";
import type { ShowProgress } from "../terminal/progress";

/** One run of an experiment. */
export interface Run {
  readonly dataset: string;
  readonly quick: boolean;
  /** To pass to each fit. */
  readonly fit: FitOptions;
  /** Adds a panel to the experiment's picture. Only those of each data set's first run are kept. */
  draw(panel: Panel): void;
}

export type Attempt = SplitData & Run;

/** A measurement, repeated over the splits or seeds of some data sets. */
export interface Experiment<Data = SplitData> {
  readonly id: string;
  readonly title: string;
  /** The paper and table that the published figures come from. */
  readonly source?: string;
  /** How it is run, and where that departs from the paper. */
  readonly protocol: string;
  readonly datasets: readonly string[];
  /** The data of each repetition. */
  load(dataset: string): Promise<Data[]>;
  /** By figure, and then by data set. */
  readonly published?: Record<
    string,
    {
      readonly better: "lower" | "higher";
      readonly values: Record<string, readonly [mean: number, se: number]>;
    }
  >;
  /** The figures on one split. */
  measure(attempt: Data & Run): Promise<Record<string, number>>;
}

export interface Figure {
  readonly dataset: string;
  readonly name: string;
  readonly ours: Estimate;
  readonly published?: Estimate;
  readonly reproduced?: boolean;
}

/** Better than the published figure, or within two standard errors of the difference. */
export function isReproduced(
  ours: Estimate,
  published: Estimate,
  better: "lower" | "higher",
): boolean {
  const shortfall = (ours.mean - published.mean) * (better === "lower" ? 1 : -1);
  return shortfall <= 2 * Math.hypot(ours.se ?? 0, published.se ?? 0);
}

/** Loads a named table as the given splits of it. */
export const tableSplits =
  (splits: (rows: number) => Split[]) =>
  async (dataset: string): Promise<SplitData[]> => {
    const layout = inferLayout(await loadNamed(dataset));
    return splits(layout.table.rowCount).map((split) => splitData(layout, split));
  };

/** Published figures that all have one direction, from rows of a mean and its standard error for each data set in turn. */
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

const QUICK_SPLITS = 2;

export async function runExperiment(
  experiment: Experiment<object>,
  { quick, seed, show }: { quick: boolean; seed: number; show: ShowProgress },
): Promise<{ figures: Figure[]; panels: Panel[] }> {
  // All are loaded first, so that a missing one is known before the long work.
  const loaded = await Promise.all(experiment.datasets.map(experiment.load));
  const [figures, panels]: [Figure[], Panel[]] = [[], []];
  for (const [k, dataset] of experiment.datasets.entries()) {
    const splits = loaded[k].slice(0, quick ? QUICK_SPLITS : undefined);
    const measured: Record<string, number>[] = [];
    for (const [i, split] of splits.entries()) {
      const fit: FitOptions = {
        seed: seed + i,
        onProgress: (at) => show(`${dataset}, run ${i + 1} of ${splits.length}`, at),
      };
      measured.push(
        await experiment.measure({
          ...split,
          dataset,
          quick,
          fit,
          draw: (panel) => i === 0 && panels.push(panel),
        }),
      );
    }
    for (const name of Object.keys(measured[0])) {
      const ours = estimate(measured.map((one) => one[name]));
      const paper = experiment.published?.[name];
      const [mean, se] = paper?.values[dataset] ?? [];
      const published = mean === undefined ? undefined : { mean, se: se || null };
      const reproduced =
        paper && published && !quick ? isReproduced(ours, published, paper.better) : undefined;
      figures.push({ dataset, name, ours, published, reproduced });
    }
  }
  return { figures, panels };
}
