// The noise of a model that was fitted to few rows or to groups, estimated from cross-validated residuals.
import { z } from "zod";

/**
 * For one output, in standardised units. A predicted variance v becomes a² (v − c) + τ² s², where s²
 * follows a scaled inverse χ² with ν degrees of freedom. The noise is then Student's t.
 */
export const heldOutNoiseSchema = z.object({
  /** c, the least noise variance that the model itself found. */
  ownVariance: z.number().min(0),
  /** a, which multiplies the rest of its deviation. */
  spread: z.number().positive(),
  /** τ², the squared scale of the noise that replaces c. */
  variance: z.number().positive(),
  /** ν. */
  degreesOfFreedom: z.number().positive(),
});

export type HeldOutNoise = z.output<typeof heldOutNoiseSchema>;

/** A held-out row, under the model that did not see it. */
export interface Residual {
  /** The target less the predicted mean. */
  readonly error: number;
  /** v − c, the part of the predicted variance that depends on the row. */
  readonly varyingVariance: number;
}

/** Real residuals have tails about this heavy. On Gaussian ones it costs 0.015 nats a row. */
const TAIL_DEGREES_OF_FREEDOM = 8;

/** The variance of a noise with those tails, in units of τ². */
export const TAIL_VARIANCE = TAIL_DEGREES_OF_FREEDOM / (TAIL_DEGREES_OF_FREEDOM - 2);

/** The values of s² that stand for its distribution, evenly spaced in the logarithm. */
export const NOISE_MULTIPLIERS = Array.from({ length: 8 }, (_, i) => Math.exp(0.75 * (i - 2)));

/** The probability of each of those. */
export function weightMultipliers(degreesOfFreedom: number): number[] {
  const densities = NOISE_MULTIPLIERS.map((multiplier) =>
    Math.exp((-degreesOfFreedom / 2) * (Math.log(multiplier) + 1 / multiplier)),
  );
  const total = densities.reduce((a, b) => a + b);
  return densities.map((density) => density / total);
}

const SPREADS = [-5, -4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1].map((power) => 2 ** power);

/** The candidates for τ², as shares of the mean squared error. */
const VARIANCE_SHARES = Array.from({ length: 26 }, (_, i) => Math.exp(0.2 * (1 - i)));

/** Keeps the density defined where every residual is 0. */
const MIN_SQUARED_ERROR = 1e-12;

/** More would take longer and tell no more. */
const MAX_RESIDUALS = 2000;

const TAIL_WEIGHTS = weightMultipliers(TAIL_DEGREES_OF_FREEDOM);

function computeLogDensity(residual: Residual, spread: number, noise: number): number {
  const terms = NOISE_MULTIPLIERS.map((multiplier, i) => {
    const variance = spread ** 2 * residual.varyingVariance + noise * multiplier;
    const deviance = residual.error ** 2 / variance + Math.log(2 * Math.PI * variance);
    return Math.log(TAIL_WEIGHTS[i]) - deviance / 2;
  });
  const largest = Math.max(...terms);
  return largest + Math.log(terms.reduce((sum, term) => sum + Math.exp(term - largest), 0));
}

/**
 * The a and τ² under which the residuals are most probable, and their total log density there.
 *
 * Each doubling or halving of a costs a nat, so the model's own spread stays unless the rows speak
 * against it. Each factor of e by which τ² falls short of the mean squared error costs one too, since
 * the spread of a model fitted to few rows changes from one fit to the next.
 *
 * @param independent - How many independent residuals these are worth: the number of their groups.
 */
export function fitHeldOutNoise(
  all: readonly Residual[],
  independent: number,
  ownVariance: number,
): { noise: HeldOutNoise; logDensity: number } {
  const stride = Math.ceil(all.length / MAX_RESIDUALS);
  const residuals = all.filter((_, i) => i % stride === 0);
  const rows = residuals.length;
  const squaredError = residuals.reduce((sum, { error }) => sum + error ** 2, 0) / rows;
  const candidates = SPREADS.flatMap((spread) =>
    VARIANCE_SHARES.map((share) => {
      const variance = share * Math.max(squaredError, MIN_SQUARED_ERROR);
      const logDensity = residuals.reduce(
        (sum, residual) => sum + computeLogDensity(residual, spread, variance),
        0,
      );
      const penalty = Math.abs(Math.log2(spread)) + Math.max(-Math.log(share), 0);
      return { spread, variance, logDensity, score: (logDensity * independent) / rows - penalty };
    }),
  );
  const { spread, variance, logDensity } = candidates.reduce((a, b) => (b.score > a.score ? b : a));
  // An estimate from few rows is itself uncertain, which makes the tails heavier still.
  const degreesOfFreedom = 1 / (1 / TAIL_DEGREES_OF_FREEDOM + 1 / independent);
  return { noise: { ownVariance, spread, variance, degreesOfFreedom }, logDensity };
}
