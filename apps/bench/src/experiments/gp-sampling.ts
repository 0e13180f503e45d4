// How fast the samplers of Gaussian processes mix, on data simulated from the model.
import type { SplitData } from "@fsvi/bench";
import type { KernelDetails } from "@fsvi/gp";
import { gpMcmc, pseudoMarginal } from "@fsvi/mcmc";
import { bernoulli, type Method, poisson, probit } from "@fsvi/model";
import { Model } from "@fsvi/model/authoring";
import { rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { estimateSpectralEss } from "./effective-size";
import { type Experiment, publishedTable, type SplitRun, toStandardErrors } from "./experiment";
import { simulateGpData, withoutSafeguards } from "./support";

/** The draws of each log hyperparameter. */
function traceHyperparameters(posterior: KernelDetails): number[][] {
  const draws = posterior.kernelDraws()[0].map((kernel) => T.ravelTree(kernel.params()));
  return T.transpose(T.stack(draws)).toArray();
}

/** The draws of the latent value at each training row. */
function traceLatentValues(posterior: object, x: T.Tensor): number[][] {
  const { mean } = (Model.from(posterior) as Model).parts.representation.latent(x, true);
  return T.transpose(T.squeeze(mean, 2)).toArray();
}

/** Each method's smallest effective sample size over what it samples, scaled to a chain of this length. */
async function measureEss(
  methods: Record<string, Method>,
  length: number,
  { train, fit }: SplitRun,
): Promise<Record<string, number>> {
  const figures: Record<string, number> = {};
  for (const [name, method] of Object.entries(methods)) {
    const posterior = await method.fit(train, withoutSafeguards(fit));
    const traces =
      method.options.scheme === "fixed"
        ? traceLatentValues(posterior, train.x)
        : traceHyperparameters(posterior as typeof posterior & KernelDetails);
    figures[name] = (Math.min(...traces.map(estimateSpectralEss)) * length) / traces[0].length;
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

const SLOW_MOVES = ["metropolis", "crank-nicolson", "elliptical-slice"];

/** The papers give each mean with its standard deviation over ten sets or chains. */
const publishTenRuns = (datasets: readonly string[], rows: Record<string, number[]>) =>
  publishedTable(
    datasets,
    "higher",
    Object.fromEntries(
      Object.entries(rows).map(([name, row]) => [name, toStandardErrors(row, 10)]),
    ),
  );

const KINDS = ["labels", "counts"];

export const latentSamplers: Experiment = {
  id: "latent-samplers",
  title: "Effective sample sizes of the moves and schemes of a latent Gaussian process",
  source: "Filippone, Zhong and Girolami (2013), tables 2 and 5",
  protocol:
    "Three sets of 100 points in the unit square, under logistic and Poisson likelihoods. Each figure is the smallest effective sample size in 5,000 draws, or 10,000 for a move without gradients, scaled to the paper's 20,000: of the latent values at the true kernel, or for a scheme of the hyperparameters, under Metropolis moves. The paper does not name its estimator. Ours fits an autoregression, as R's coda does, since that comes nearer to the paper on the slow moves, where the bulk effective sample size is up to five times smaller.",
  datasets: KINDS,
  load: async (kind) =>
    makeDatasets(3, (seed) => ({
      ...simulateGpData(trueKernel(seed), 100, 2, kind === "labels" ? "logistic" : "poisson", seed),
      seed,
    })),
  published: {
    ...publishTenRuns(KINDS, {
      metropolis: [67, 15, 18, 16],
      "crank-nicolson": [204, 35, 23, 24],
      "manifold-langevin": [756, 284, 217, 155],
      "elliptical-slice": [321, 61, 39, 42],
      "fisher-hmc": [3395, 400, 372, 277],
      hmc: [4004, 577, 254, 197],
    }),
    ...publishTenRuns(["labels"], {
      "ancillary scheme": [131, 57],
      "interweaving scheme": [138, 63],
      "sufficient scheme": [8, 6],
      "surrogate scheme": [173, 95],
      "joint proposals": [856, 360],
    }),
  },
  headlines: [{ method: "gp-mcmc", dataset: "labels", figure: "hmc" }],
  shortfalls: [
    {
      figures: ["crank-nicolson", "elliptical-slice"],
      datasets: ["labels"],
      cause:
        "Probably the simulated sets or the estimator differ from the paper's, since elliptical slice sampling has nothing to tune and falls short by about as much as Crank-Nicolson.",
    },
    {
      figures: ["manifold-langevin"],
      datasets: ["labels"],
      cause:
        "It varies too much between sets for our three to settle it: the standard deviation is over 200, both here and in the paper.",
    },
    {
      figures: MOVES,
      datasets: ["counts"],
      cause:
        "Probably our three sets have larger counts, which slow every move: over the paper's ten sets the standard deviation is about as large as the mean.",
    },
  ],
  measure(run) {
    const common = {
      ...chainOptions(run),
      likelihood: run.dataset === "labels" ? bernoulli() : poisson(),
    };
    const kernel = trueKernel((run as SplitRun & { seed: number }).seed);
    const moves = MOVES.map((latentMove) => {
      const draws = common.draws * (SLOW_MOVES.includes(latentMove) ? 2 : 1);
      const move = { scheme: "fixed", latentMove, latentSteps: 1 } as const;
      return [latentMove, gpMcmc({ ...common, ...move, kernel, draws })];
    });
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

/** As many points of each class, taken from a larger set. */
function simulateBalancedLabels(rows: number, seed: number): SplitData {
  const kernel = rbf({ variance: 2.08, lengthscale: 0.35 });
  const pool = simulateGpData(kernel, 20 * rows, 2, "probit", seed).train;
  const labels = pool.y as number[];
  const chosen = [0, 1].flatMap((label) =>
    labels.flatMap((value, row) => (value === label ? [row] : [])).slice(0, rows / 2),
  );
  const data = { ...pool, x: T.gather(pool.x, chosen), y: chosen.map((row) => labels[row]) };
  return { train: data, test: data };
}

const SMALL = ["50 points"];

export const pseudoMarginalSizes: Experiment = {
  id: "pseudo-marginal",
  title: "Effective sample sizes of the pseudo-marginal sampler",
  source: "Filippone and Girolami (2014), table 1",
  protocol:
    "Four sets of 25 probit labels of each class in the unit square, from an isotropic RBF kernel of lengthscale 0.35 and variance 2.08. Each figure is the smallest effective sample size of the two hyperparameters in 5,000 draws, scaled to the paper's 10,000. The paper does not name its estimator; ours fits an autoregression, as R's coda does. Its figures are from ten chains on one set.",
  datasets: SMALL,
  load: async () => makeDatasets(4, (seed) => simulateBalancedLabels(50, seed)),
  published: publishTenRuns(SMALL, {
    "laplace, 1 draw": [749, 73],
    "laplace, 64 draws": [752, 76],
    "ep, 1 draw": [747, 100],
    "ep, 64 draws": [793, 54],
    "ancillary scheme": [287, 58],
    "surrogate scheme": [154, 11],
  }),
  headlines: [{ method: "pseudo-marginal", dataset: "50 points", figure: "ep, 64 draws" }],
  shortfalls: [
    {
      figures: ["laplace, 1 draw"],
      cause:
        "One draw gives a noisier evidence on our sets than on the paper's single set, where 64 draws gain nothing over one.",
    },
    {
      figures: ["ancillary scheme"],
      cause:
        "The paper does not give the kernel of its single set, and this scheme depends on the set: the paper's own figures on two others are 71 and 112.",
    },
  ],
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
