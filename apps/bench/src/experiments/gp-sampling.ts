// How fast the samplers of Gaussian processes mix, on data simulated from the model.
import type { SplitData } from "@fsvi/bench";
import { gpMcmc, pseudoMarginal } from "@fsvi/mcmc";
import { bernoulli, type Method, poisson, probit } from "@fsvi/model";
import { rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { type Experiment, publishedTable, type SplitRun } from "./experiment";
import { simulateGpData, withoutSafeguards } from "./support";

/** Each method's smallest bulk effective sample size, scaled to a chain of this length. */
async function measureEss(
  methods: Record<string, Method>,
  length: number,
  { train, fit }: SplitRun,
): Promise<Record<string, number>> {
  const figures: Record<string, number> = {};
  for (const [name, method] of Object.entries(methods)) {
    const { diagnostics } = await method.fit(train, withoutSafeguards(fit));
    const ess = diagnostics.mixing?.bulkEss ?? NaN;
    figures[name] = (ess * length) / (method.options.draws as number);
  }
  return figures;
}

const chainOptions = ({ quick }: SplitRun) => ({
  chains: 1,
  thin: 1,
  standardize: false,
  ...(quick ? { warmup: 50, draws: 100 } : { warmup: 1000, draws: 5000 }),
});

const drawLengthscales = (seed: number) =>
  T.exp(T.sub(T.mul(T.randomUniform(T.randomKey(100 + seed), [2]), 2), 3)).toArray<number[]>();

const trueKernel = (seed: number) =>
  rbf({ variance: Math.exp(2), lengthscale: drawLengthscales(seed) });

const makeDatasets = (count: number, make: (seed: number) => SplitData) =>
  Array.from({ length: count }, (_, seed) => make(seed));

const MOVES = [
  "metropolis",
  "crank-nicolson",
  "manifold-langevin",
  "elliptical-slice",
  "fisher-hmc",
  "hmc",
] as const;

const KINDS = ["labels", "counts"];

export const latentSamplers: Experiment = {
  id: "latent-samplers",
  title: "Effective sample sizes of the moves and schemes of a latent Gaussian process",
  source: "Filippone, Zhong and Girolami (2013), tables 2 and 5",
  protocol:
    "Three sets of 100 points in the unit square, under logistic and Poisson likelihoods. Each figure is the smallest bulk effective sample size in 5,000 draws, scaled to the paper's 20,000: of the whitened values at the true kernel, or for a scheme of the hyperparameters, under Metropolis moves. The paper measures the values before whitening with an estimator that it does not name, so compare the order and the magnitude. Its errors are standard deviations.",
  datasets: KINDS,
  load: async (kind) =>
    makeDatasets(3, (seed) => ({
      ...simulateGpData(trueKernel(seed), 100, 2, kind === "labels" ? "logistic" : "poisson", seed),
      seed,
    })),
  published: {
    ...publishedTable(KINDS, "higher", {
      metropolis: [67, 15, 18, 16],
      "crank-nicolson": [204, 35, 23, 24],
      "manifold-langevin": [756, 284, 217, 155],
      "elliptical-slice": [321, 61, 39, 42],
      "fisher-hmc": [3395, 400, 372, 277],
      hmc: [4004, 577, 254, 197],
    }),
    ...publishedTable(["labels"], "higher", {
      "ancillary scheme": [131, 57],
      "interweaving scheme": [138, 63],
      "sufficient scheme": [8, 6],
      "surrogate scheme": [173, 95],
      "joint proposals": [856, 360],
    }),
  },
  measure(run) {
    const common = {
      ...chainOptions(run),
      likelihood: run.dataset === "labels" ? bernoulli() : poisson(),
    };
    const kernel = trueKernel((run as SplitRun & { seed: number }).seed);
    const moves = MOVES.map((latentMove) => [
      latentMove,
      gpMcmc({ ...common, kernel, scheme: "fixed", latentMove, latentSteps: 1 }),
    ]);
    const joint = { ...common, kernel: rbf({ lengthscale: [1, 1] }) };
    const schemes = (["ancillary", "interweaving", "sufficient", "surrogate"] as const).map(
      (scheme) => [
        `${scheme} scheme`,
        gpMcmc({ ...joint, scheme, hyperMove: "metropolis", latentSteps: 1 }),
      ],
    );
    const hyperparameterSamplers =
      run.dataset === "labels"
        ? [...schemes, ["joint proposals", pseudoMarginal({ ...joint, importanceSamples: 1 })]]
        : [];
    return measureEss(Object.fromEntries([...moves, ...hyperparameterSamplers]), 20_000, run);
  },
};

const SMALL = ["50 points"];

export const pseudoMarginalSizes: Experiment = {
  id: "pseudo-marginal",
  title: "Effective sample sizes of the pseudo-marginal sampler",
  source: "Filippone and Girolami (2014), table 1",
  protocol:
    "Three sets of 50 probit labels in the unit square, from an isotropic RBF kernel of lengthscale 0.35 and variance 2.08. Each figure is the smallest bulk effective sample size of the two hyperparameters in 5,000 draws, scaled to the paper's 10,000. Its errors are standard deviations over chains on one set.",
  datasets: SMALL,
  load: async () =>
    makeDatasets(3, (seed) =>
      simulateGpData(rbf({ variance: 2.08, lengthscale: 0.35 }), 50, 2, "probit", seed),
    ),
  published: publishedTable(SMALL, "higher", {
    "laplace, 1 draw": [749, 73],
    "laplace, 64 draws": [752, 76],
    "ep, 1 draw": [747, 100],
    "ep, 64 draws": [793, 54],
    "ancillary scheme": [287, 58],
    "surrogate scheme": [154, 11],
  }),
  measure(run) {
    const common = {
      ...chainOptions(run),
      kernel: rbf(),
      likelihood: probit(),
      variancePrior: { type: "gamma", shape: 1.2, rate: 0.2 },
      lengthscalePrior: { type: "gamma", shape: 1, rate: Math.SQRT1_2 },
    } as const;
    const marginal = (["laplace", "ep"] as const).flatMap((approximation) =>
      [1, 64].map((importanceSamples) => [
        `${approximation}, ${importanceSamples} draw${importanceSamples > 1 ? "s" : ""}`,
        pseudoMarginal({ ...common, approximation, importanceSamples }),
      ]),
    );
    const gibbs = (["ancillary", "surrogate"] as const).map((scheme) => [
      `${scheme} scheme`,
      gpMcmc({
        ...common,
        scheme,
        hyperMove: "metropolis",
        latentMove: "elliptical-slice",
        latentSteps: 10,
      }),
    ]);
    return measureEss(Object.fromEntries([...marginal, ...gibbs]), 10_000, run);
  },
};
