// Carries the uncertainty of a predictive scale that was estimated from few residuals.
import type { Share } from "./stored-stack";

/** With this many residuals, a 90% interval would widen by under 0.5%, which is not worth more components. */
const ENOUGH_RESIDUALS = 200;

/** The three-point Gauss-Hermite rule for a standard normal. */
const QUADRATURE = [
  { node: -Math.sqrt(3), weight: 1 / 6 },
  { node: 0, weight: 2 / 3 },
  { node: Math.sqrt(3), weight: 1 / 6 },
];

/**
 * Splits each share into three, so that a Gaussian becomes nearly Student's t with ν degrees of freedom. Given ν residuals
 * and a flat prior on log s, the true scale is s times the estimate, with s² = ν / χ²_ν. Here log s is taken as normal, with
 *
 * ```math
 * \mathbb{E} \log s \approx \frac{1}{2\nu} + \frac{1}{6\nu^2}, \quad
 * \operatorname{Var} \log s \approx \frac{1}{2\nu} + \frac{1}{2\nu^2},
 * ```
 *
 * from the series of the digamma and trigamma functions.
 *
 * @param residuals - ν, at least 1.
 */
export function mixOverScales(shares: readonly Share[], residuals: number): readonly Share[] {
  if (residuals >= ENOUGH_RESIDUALS) return shares;
  const logScaleMean = 1 / (2 * residuals) + 1 / (6 * residuals ** 2);
  const logScaleStd = Math.sqrt(1 / (2 * residuals) + 1 / (2 * residuals ** 2));
  return shares.flatMap((share) =>
    QUADRATURE.map(({ node, weight }) => ({
      spread: share.spread * Math.exp(logScaleMean + logScaleStd * node),
      weight: share.weight * weight,
    })),
  );
}
