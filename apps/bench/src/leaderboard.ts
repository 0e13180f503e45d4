import { type Comparison, type Estimate, formatEstimate } from "@fsvi/bench";

export const METRIC_NAMES: Readonly<Record<string, string>> = {
  nll: "NLL",
  rmse: "RMSE",
  crps: "CRPS",
  coverage: "90% coverage",
  accuracy: "accuracy",
  brier: "Brier",
  ece: "ECE",
  auroc: "AUROC",
  averagePrecision: "average precision",
  setSize: "labels in a set",
  oodAuroc: "OOD AUROC",
  distance: "distance",
};

export interface LeaderboardEntry {
  readonly method: string;
  readonly metrics: Readonly<Record<string, Estimate>>;
  readonly seconds: number;
}

/** A header row, then a row for each method. */
export function tabulateLeaderboard(entries: readonly LeaderboardEntry[]): string[][] {
  const names = Object.keys(entries[0].metrics);
  return [
    ["method", ...names.map((name) => METRIC_NAMES[name]), "seconds"],
    ...entries.map(({ method, metrics, seconds }) => [
      method,
      ...names.map((name) => formatEstimate(metrics[name])),
      seconds.toFixed(1),
    ]),
  ];
}

export const entryToJson = ({ method, metrics, seconds }: LeaderboardEntry): object => ({
  method,
  ...metrics,
  seconds,
});

export function comparisonToJson({ results, failures, reference }: Comparison): object {
  return {
    reference: reference && { method: reference.method, warnings: reference.warnings },
    results: results.map((result) => ({ ...entryToJson(result), warnings: result.warnings })),
    failures: failures.map(({ method, error }) => ({
      method,
      error: error.name,
      message: error.message,
    })),
  };
}

/** The first of each set of warnings that differ only in their numbers. The JSON has them all. */
function collapseWarnings(warnings: readonly string[]): string[] {
  const templates = warnings.map((warning) => warning.replace(/\d[\d.,e+-]*/g, "#"));
  return [...new Set(templates)].map((template) => {
    const [first, ...others] = warnings.filter((_, i) => templates[i] === template);
    return others.length > 0 ? `${first} (And ${others.length} more like it.)` : first;
  });
}

/** What went wrong or departed from the options, a line each. */
export function listCaveats({ results, failures, reference }: Comparison): string[] {
  return [
    ...collapseWarnings(reference?.warnings ?? []).map((warning) => `the reference: ${warning}`),
    ...results.flatMap(({ method, warnings }) =>
      collapseWarnings(warnings).map((warning) => `${method}: ${warning}`),
    ),
    ...failures.map(({ method, error }) => `${method} failed: ${error.message}`),
  ];
}
