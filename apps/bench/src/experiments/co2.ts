// A forecast in which only a prior on the function can say what should happen beyond the data.
import { estimate, regressionScores } from "@fsvi/bench";
import { exactGp } from "@fsvi/gp";
import { adam, type Method, mlp, type RegressionPosterior } from "@fsvi/model";
import {
  constant,
  gpPrior,
  type Kernel,
  linear,
  matern32,
  matern52,
  pointsContext,
  product,
  rbf,
  sum,
} from "@fsvi/priors";
import { gfsvi, mfvi } from "@fsvi/vi";
import { loadNamed } from "../data";
import type { Entry } from "../leaderboard";
import type { ShowProgress } from "../terminal/progress";

export interface Reading {
  readonly year: number;
  readonly ppm: number;
}

export interface Forecast extends Entry {
  readonly posterior: RegressionPosterior;
}

export interface Co2Result {
  readonly cutoff: number;
  readonly training: readonly Reading[];
  readonly heldOut: readonly Reading[];
  readonly forecasts: readonly Forecast[];
}

const CUTOFF = 2010;
export const HORIZON = 2025;

/** A network cannot learn sixty cycles from time alone, so every method also gets the season. */
export const inputsAt = (year: number): number[] => [
  year,
  Math.sin(2 * Math.PI * year),
  Math.cos(2 * Math.PI * year),
];

export const monthsBetween = (first: number, last: number): number[] =>
  Array.from({ length: 12 * (last - first) }, (_, i) => first + (i + 0.5) / 12);

/**
 * In years and ppm². Emissions grow, so the trend is quadratic, and it may bend over decades by an
 * amount that fifty years cannot pin down: that part is stated and not fitted. It was chosen by its
 * forecasts of the three decades before the cutoff.
 */
function trendAndSeason(): Kernel {
  const time = { inputs: [0] };
  const trend = sum(constant(), linear(time), product(linear(time), linear(time)));
  const bends = matern52({
    ...time,
    lengthscale: 20,
    variance: 8 ** 2,
    fixed: ["lengthscale", "variance"],
  });
  const weather = matern32({ ...time, lengthscale: 1, variance: 0.3 });
  const season = product(
    rbf({ inputs: [1, 2], lengthscale: 1.5, variance: 9 }),
    rbf({ ...time, lengthscale: 150, variance: 1, fixed: ["variance"] }),
  );
  return sum(trend, bends, weather, season);
}

function networkMethods(kernel: Kernel, quick: boolean): Method[] {
  // Rows held out at random would say nothing about forecasting.
  const shared = {
    network: mlp({ hidden: quick ? [12, 12] : [28, 28] }),
    steps: quick ? 300 : 12_000,
    validationFraction: 0,
  };
  // The prior only acts where there are context points, so they reach into the future. Fixed points
  // and one batch make the objective free of noise, which would drown the prior's weak pull.
  const every = (gap: number, months: number[]) => months.filter((_, i) => i % gap === gap - 1);
  const points = [
    ...every(quick ? 41 : 13, monthsBetween(1958, CUTOFF)),
    ...every(quick ? 17 : 5, monthsBetween(CUTOFF, HORIZON)),
  ].map(inputsAt);
  const functionSpace = gfsvi({
    ...shared,
    prior: gpPrior(kernel, { optimize: false }),
    context: pointsContext({ points }),
    contextPoints: points.length,
    // At 1 the band is too narrow by a factor that depends on the seed. This keeps it near the GP's.
    klWeight: 25,
    batchSize: quick ? 128 : 1000,
    // The noise is a hundredth of the data's spread, and the ridge must stay below it.
    gamma: 1e-8,
    initialVariance: quick ? 1e-6 : 1e-3,
    optimizer: adam({ learningRate: 0.02 }),
  });
  return [functionSpace, mfvi(shared)];
}

/** Fits the exact GP, then `gfsvi` under the GP's fitted kernel, then `mfvi` on the same network. */
export async function forecastCo2({
  quick,
  seed,
  show,
}: {
  quick: boolean;
  seed: number;
  show: ShowProgress;
}): Promise<Co2Result> {
  const table = await loadNamed("co2");
  const [years, levels] = table.columns.map((name) => table.cells(name).map(Number));
  const readings = years.map((year, i) => ({ year, ppm: levels[i] }));
  const training = readings.filter(({ year }) => year < CUTOFF);
  const heldOut = readings.filter(({ year }) => year >= CUTOFF);
  const dataOf = (rows: readonly Reading[]) => ({
    x: rows.map(({ year }) => inputsAt(year)),
    y: rows.map(({ ppm }) => ppm),
  });

  const forecasts: Forecast[] = [];
  const forecast = async <Details extends object>(method: Method<Details>) => {
    const start = performance.now();
    const posterior = await method.fit(dataOf(training), {
      seed,
      onProgress: (at) => show(`CO2, ${method.name}`, at),
    });
    const seconds = (performance.now() - start) / 1000;
    const { x, y } = dataOf(heldOut);
    const scores = Object.entries(regressionScores(posterior.predict(x), y));
    const metrics = Object.fromEntries(
      scores.map(([name, value]) => [name, estimate([value as number])]),
    );
    forecasts.push({ method: method.name, posterior, seconds, metrics });
    return posterior;
  };

  const gp = await forecast(
    exactGp({ kernel: trendAndSeason(), noiseVariance: 0.25, ...(quick && { optimizeRows: 120 }) }),
  );
  for (const method of networkMethods(gp.kernels[0], quick)) await forecast(method);
  return { cutoff: CUTOFF, training, heldOut, forecasts };
}
