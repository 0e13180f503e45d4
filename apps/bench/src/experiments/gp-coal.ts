import { type SplitData, standardSplits } from "@fsvi/bench";
import { svgp } from "@fsvi/gp";
import { sparseGpMcmc } from "@fsvi/mcmc";
import { type Method, poisson, type RegressionPredictive } from "@fsvi/model";
import { rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { type Experiment, publishedTable } from "./experiment";
import { average, withoutSafeguards } from "./support";

/**
 * Explosions in British coal mines that killed ten or more, in 100 equal periods from March 1851 to March 1962. They
 * are counted from the dates of Jarrett (1979), as R's boot package has them.
 */
const DISASTERS = [
  4, 8, 2, 0, 4, 3, 4, 0, 7, 3, 3, 3, 1, 4, 5, 3, 6, 7, 4, 2, 1, 4, 3, 6, 5, 4, 4, 2, 4, 3, 3, 3, 4,
  1, 3, 2, 2, 1, 2, 1, 3, 0, 0, 1, 0, 1, 1, 0, 3, 0, 1, 3, 2, 2, 0, 1, 2, 0, 1, 0, 1, 0, 0, 0, 2, 1,
  0, 0, 1, 1, 0, 3, 3, 2, 1, 1, 3, 1, 1, 1, 2, 5, 1, 0, 0, 0, 5, 0, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 1,
  1,
];

const YEARS = 111;
const TRAINING_EVENTS = 95;

/** Deals the events at random into two sets of counts over the same periods. */
function splitEvents(seed: number): SplitData {
  const periods = DISASTERS.flatMap((count, period) => new Array<number>(count).fill(period));
  const [{ train, test }] = standardSplits(periods.length, { splits: 1, seed });
  const shuffled = [...train, ...test].map((event) => periods[event]);
  const x = T.tensor(DISASTERS.map((_, period) => [(period * YEARS) / DISASTERS.length]));
  function countEvents(events: number[]) {
    const y = DISASTERS.map((_, period) => events.filter((event) => event === period).length);
    return { x, y, task: "regression" as const };
  }
  return {
    train: countEvents(shuffled.slice(0, TRAINING_EVENTS)),
    test: countEvents(shuffled.slice(TRAINING_EVENTS)),
  };
}

const COAL = ["coal"];

export const sparseGpCoal: Experiment = {
  id: "sparse-gp-coal",
  title: "The sparse samplers on coal-mining disasters",
  source: "Hensman, Matthews, Filippone and Ghahramani (2015), section 4.3",
  protocol:
    "Ten random halves of the 191 events, counted in 100 periods, under a Poisson likelihood, 30 points of an RBF kernel and the authors' gamma priors. One chain keeps 500 draws: every step of the joint sampler, or every third Gibbs sweep. The log likelihood is that of the other half's count in a period.",
  datasets: COAL,
  load: async () => Array.from({ length: 10 }, (_, seed) => splitEvents(seed)),
  published: publishedTable(COAL, "higher", {
    "svgp: log likelihood": [-1.229, 0],
    "joint: log likelihood": [-1.225, 0],
  }),
  headlines: [{ method: "sparse-gp-mcmc", dataset: "coal", figure: "joint: log likelihood" }],
  async measure({ train, test, quick, fit }) {
    const model = {
      kernel: rbf({ lengthscale: 10, variance: 1 }),
      likelihood: poisson(),
      inducingPoints: 30,
      steps: quick ? 50 : 1000,
    };
    const sampling = {
      ...model,
      // These are priors on the ratio to the starting value.
      lengthscalePrior: { type: "gamma", shape: 1.1, rate: 1 },
      variancePrior: { type: "gamma", shape: 1, rate: 0.3 },
      chains: 1,
      ...(quick ? { warmup: 20, draws: 10 } : { warmup: 300, draws: 500 }),
    } as const;
    const methods: Record<string, Method> = {
      svgp: svgp(model),
      joint: sparseGpMcmc({ ...sampling, thin: 1 }),
      Gibbs: sparseGpMcmc({ ...sampling, thin: 3, scheme: "gibbs" }),
    };
    const figures: Record<string, number> = {};
    for (const [name, method] of Object.entries(methods)) {
      const posterior = await method.fit(train, withoutSafeguards(fit));
      const predictive = posterior.predict(test.x) as RegressionPredictive;
      figures[`${name}: log likelihood`] = average(predictive.logProb(test.y as number[]));
      const { mixing } = posterior.diagnostics;
      if (mixing) figures[`${name}: effective draws`] = mixing.bulkEss;
    }
    return figures;
  },
};
