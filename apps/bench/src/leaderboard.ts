import { type Comparison, type Estimate, formatEstimate } from "@fsvi/bench";

export const METRIC_NAMES: Readonly<Record<string, string>> = {
  nll: "NLL",
  rmse: "RMSE",
  crps: "CRPS",
  coverage: "90% coverage",
  accuracy: "accuracy",
  brier: "Brier",
  ece: "ECE",
  setSize: "labels in a set",
  oodAuroc: "OOD AUROC",
  distance: "distance",
};

export interface Entry {
  readonly method: string;
  readonly metrics: Readonly<Record<string, Estimate>>;
  readonly seconds: number;
}

/** A header row, then a row for each method. */
export function leaderboard(entries: readonly Entry[]): string[][] {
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

export const entryJson = ({ method, metrics, seconds }: Entry): object => ({
  method,
  ...metrics,
  seconds,
});

export function comparisonJson({ results, failures, reference }: Comparison): object {
  return {
    reference: reference && { method: reference.method, warnings: reference.warnings },
    results: results.map((result) => ({ ...entryJson(result), warnings: result.warnings })),
    failures: failures.map(({ method, error }) => ({
      method,
      error: error.name,
      message: error.message,
    })),
  };
}

/** The first of each set of warnings that differ only in their numbers. The JSON has them all. */
function folded(warnings: readonly string[]): string[] {
  const wordings = warnings.map((warning) => warning.replace(/\d[\d.,e+-]*/g, "#"));
  return [...new Set(wordings)].map((wording) => {
    const [first, ...others] = warnings.filter((_, i) => wordings[i] === wording);
    return others.length > 0 ? `${first} (And ${others.length} more like it.)` : first;
  });
}

/** What went wrong or departed from the options, a line each. */
export function caveats({ results, failures, reference }: Comparison): string[] {
  return [
    ...folded(reference?.warnings ?? []).map((warning) => `the reference: ${warning}`),
    ...results.flatMap(({ method, warnings }) =>
      folded(warnings).map((warning) => `${method}: ${warning}`),
    ),
    ...failures.map(({ method, error }) => `${method} failed: ${error.message}`),
  ];
}
