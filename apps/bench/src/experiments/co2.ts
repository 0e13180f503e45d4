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
import { loadNamedTable } from "../data";
import type { LeaderboardEntry } from "../leaderboard";
import type { ShowProgress } from "../terminal/progress";

export interface Reading {
  readonly year: number;
  readonly ppm: number;
}

export interface Forecast extends LeaderboardEntry {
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
export const encodeYear = (year: number): number[] => [
  year,
  Math.sin(2 * Math.PI * year),
  Math.cos(2 * Math.PI * year),
];

/** The middle of each month from the start of one year to the start of another, as decimal years. */
export const listMonths = (first: number, last: number): number[] =>
  Array.from({ length: 12 * (last - first) }, (_, i) => first + (i + 0.5) / 12);

/**
 * A trend plus a season, in years and ppm². Emissions grow, so the trend is quadratic. It may bend over
 * decades by an amount that fifty years cannot determine, so that term's hyperparameters are fixed.
 * They were chosen by their forecasts of the three decades before the cutoff.
 */
function buildKernel(): Kernel {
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

function buildNetworkMethods(kernel: Kernel, quick: boolean): Method[] {
  // Rows held out at random would say nothing about forecasting.
  const shared = {
    network: mlp({ hidden: quick ? [12, 12] : [28, 28] }),
    steps: quick ? 300 : 12_000,
    validationFraction: 0,
  };
  // The prior only acts where there are context points, so they reach into the future. Fixed points
  // and one batch make the objective free of noise, which would drown the prior's weak pull.
  const takeEvery = (stride: number, months: number[]) =>
    months.filter((_, i) => i % stride === stride - 1);
  const points = [
    ...takeEvery(quick ? 41 : 13, listMonths(1958, CUTOFF)),
    ...takeEvery(quick ? 17 : 5, listMonths(CUTOFF, HORIZON)),
  ].map(encodeYear);
  const functionSpace = gfsvi({
    ...shared,
    prior: gpPrior(kernel, { optimize: false }),
    context: pointsContext({ points }),
    contextPoints: points.length,
    // The forecast is to be the network's own.
    referencePoints: 0,
    variances: "free",
    // At 1 the band is too narrow by a factor that depends on the seed. This keeps it near the GP's.
    klWeight: 25,
    batchSize: quick ? 128 : 1000,
    // The noise is a hundredth of the data's spread, and the regulariser γ must stay below it.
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
  const table = await loadNamedTable("co2");
  const [years, levels] = table.columns.map((name) => table.cells(name).map(Number));
  const readings = years.map((year, i) => ({ year, ppm: levels[i] }));
  const training = readings.filter(({ year }) => year < CUTOFF);
  const heldOut = readings.filter(({ year }) => year >= CUTOFF);
  const toData = (rows: readonly Reading[]) => ({
    x: rows.map(({ year }) => encodeYear(year)),
    y: rows.map(({ ppm }) => ppm),
  });

  const forecasts: Forecast[] = [];
  const runForecast = async <Details extends object>(method: Method<Details>) => {
    const start = performance.now();
    const posterior = await method.fit(toData(training), {
      seed,
      safeguards: false,
      onProgress: (progress) => show(`CO2, ${method.name}`, progress),
    });
    const seconds = (performance.now() - start) / 1000;
    const { x, y } = toData(heldOut);
    const scores = Object.entries(regressionScores(posterior.predict(x), y));
    const metrics = Object.fromEntries(
      scores.map(([name, value]) => [name, estimate([value as number])]),
    );
    forecasts.push({ method: method.name, posterior, seconds, metrics });
    return posterior;
  };

  const optimizeRows = quick ? 120 : undefined;
  const gp = await runForecast(
    exactGp({ kernel: buildKernel(), noiseVariance: 0.25, optimizeRows }),
  );
  for (const method of buildNetworkMethods(gp.kernels[0], quick)) await runForecast(method);
  return { cutoff: CUTOFF, training, heldOut, forecasts };
}
