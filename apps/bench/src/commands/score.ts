import {
  type ClassFigures,
  formatEstimate,
  outOfDistributionAuroc,
  type PerClassScores,
  rotateImages,
  score,
} from "@fsvi/bench";
import { OptionError } from "@fsvi/model";
import { describeScarceClasses } from "../calibration";
import type { TableOptions } from "../data";
import { isImages } from "../images";
import { openInputs, openLabelled } from "../inputs";
import { METRIC_NAMES } from "../leaderboard";
import { getPosterior, readModel } from "../model-file";
import { note, printJson, printTable } from "../terminal/output";

interface Options extends TableOptions {
  level: number;
  head?: string;
  rotate?: number;
  unfamiliar?: string;
  json?: boolean;
}

const formatNumber = (mean: number | null) =>
  mean === null ? "-" : formatEstimate({ mean, se: null });

type MetricNames = typeof METRIC_NAMES;

function tabulateClasses(classes: readonly ClassFigures[], names: MetricNames): string[][] {
  const metrics = (
    ["precision", "recall", "auroc", "averagePrecision", "coverage"] as const
  ).filter((metric) => metric in classes[0]);
  return [
    ["class", "rows", ...metrics.map((metric) => names[metric] ?? metric)],
    ...classes.map((figures) => [
      String(figures.label),
      String(figures.count),
      ...metrics.map((metric) => formatNumber(figures[metric] ?? null)),
    ]),
  ];
}

function printScores(scores: Partial<PerClassScores>, level: number): void {
  const { perClass, positiveClass, ...totals } = scores;
  const names: MetricNames = {
    ...METRIC_NAMES,
    coverage: `${formatNumber(100 * level)}% coverage`,
  };
  const nameTotal = (metric: string) =>
    metric === "averagePrecision" && positiveClass !== undefined
      ? `${names[metric]} of ${positiveClass}`
      : names[metric];
  printTable(
    Object.entries(totals).map(([metric, value]) => [nameTotal(metric), formatNumber(value)]),
  );
  if (!perClass) return;
  console.log();
  printTable(tabulateClasses(perClass, names), 1);
}

export async function run(model: string, data: string, options: Options): Promise<void> {
  const { level, head, rotate, unfamiliar, json } = options;
  const saved = await readModel(model);
  const posterior = getPosterior(saved.model, head);
  if (rotate !== undefined && !isImages(data))
    throw new OptionError(`--rotate is for images, but ${data} is a table.`);
  const { x, y, groups } = await openLabelled(saved, data, "test", options);
  const labelled = { x: rotate ? rotateImages(x, rotate) : x, y, groups };
  const oodInputs =
    unfamiliar === undefined ? undefined : await openInputs(saved, unfamiliar, options);

  const { calibration } = saved;
  const scores = {
    ...score(posterior, labelled, { level, calibration, perClass: true }),
    ...(oodInputs && { oodAuroc: outOfDistributionAuroc(posterior, labelled.x, oodInputs) }),
  };
  note(...describeScarceClasses(posterior, calibration, level));
  if (json) printJson(scores);
  else printScores(scores as Partial<PerClassScores>, level);
}
