import { DataError } from "@fsvi/model";

/** A mean over repeats. */
export interface Estimate {
  /** The mean. */
  mean: number;
  /** Its standard error; null for a single repeat. */
  se: number | null;
}

export function average(values: readonly number[]): number {
  if (values.length === 0) throw new DataError("There is nothing to score: no rows were given.");
  return values.reduce((a, b) => a + b, 0) / values.length;
}

/** The mean of some values, and its standard error: their sample standard deviation over √n. */
export function estimate(values: readonly number[]): Estimate {
  const mean = average(values);
  const variance = average(values.map((value) => (value - mean) ** 2));
  return { mean, se: values.length > 1 ? Math.sqrt(variance / (values.length - 1)) : null };
}

/** One point of a calibration curve. A calibrated model has the two equal. */
export interface CalibrationPoint {
  /** The probability that the model gave. */
  stated: number;
  /** The observed frequency. */
  observed: number;
}

/** A mean ± its standard error, both rounded at the error's second significant digit. Without an error, four significant digits. */
export function formatEstimate({ mean, se }: Estimate): string {
  if (!se || !Number.isFinite(se) || se < 1e-7 * Math.abs(mean))
    return String(Number(mean.toPrecision(4)));
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(se)), 0), 20);
  return `${mean.toFixed(decimals)} ± ${se.toFixed(decimals)}`;
}
