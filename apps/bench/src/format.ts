import type { Estimate } from "@fsvi/bench";

/** Four significant digits, without an exponent where that is readable. */
export const formatNumber = (value: number): string => String(Number(value.toPrecision(4)));

/** A mean ± its standard error, both to the error's second digit. */
export function formatEstimate({ mean, se }: Estimate): string {
  if (!se || !Number.isFinite(se) || se < 1e-7 * Math.abs(mean)) return formatNumber(mean);
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(se)), 0), 20);
  return `${mean.toFixed(decimals)} ± ${se.toFixed(decimals)}`;
}

export const METRIC_NAMES: Readonly<Record<string, string>> = {
  nll: "NLL",
  rmse: "RMSE",
  crps: "CRPS",
  coverage: "90% coverage",
  accuracy: "accuracy",
  brier: "Brier",
  ece: "ECE",
  oodAuroc: "OOD AUROC",
};
