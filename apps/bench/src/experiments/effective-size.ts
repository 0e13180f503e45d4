// The effective sample size by the spectral density at 0 of a fitted autoregression, as R's coda package has it.
import { average } from "./support";

function computeAutocovariances(draws: readonly number[], maxLag: number): number[] {
  const mean = average(draws);
  const centered = Float64Array.from(draws, (value) => value - mean);
  return Array.from({ length: maxLag + 1 }, (_, lag) => {
    let total = 0;
    for (let i = lag; i < centered.length; i++) total += centered[i] * centered[i - lag];
    return total / centered.length;
  });
}

/**
 * n γ₀ (1 − Σ φ)² / σ², for the coefficients φ and the innovations' variance σ² of the autoregression with the lowest
 * AIC. They come from the Levinson-Durbin recursion, up to the order 10 log₁₀ n, and cost n for each order. It sees no
 * longer lags than that, so for a slow chain it is several times the bulk effective sample size.
 */
export function estimateSpectralEss(draws: readonly number[]): number {
  const { length } = draws;
  const maxOrder = Math.min(length - 1, Math.floor(10 * Math.log10(length)));
  const covariances = computeAutocovariances(draws, maxOrder);
  if (draws.every((value) => value === draws[0])) return 1;

  let coefficients: number[] = [];
  let variance = covariances[0];
  let best = { aic: length * Math.log(variance), ess: length };
  for (let order = 1; order <= maxOrder; order++) {
    const previous = coefficients;
    const predicted = previous.reduce((sum, phi, j) => sum + phi * covariances[order - 1 - j], 0);
    const reflection = (covariances[order] - predicted) / variance;
    coefficients = previous.map((phi, j) => phi - reflection * previous[order - 2 - j]);
    coefficients.push(reflection);
    variance *= 1 - reflection ** 2;

    const aic = length * Math.log(variance) + 2 * order;
    const remainder = coefficients.reduce((rest, phi) => rest - phi, 1);
    if (aic < best.aic) best = { aic, ess: (length * covariances[0] * remainder ** 2) / variance };
  }
  return best.ess;
}
