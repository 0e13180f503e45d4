// Approximate inference for Gaussian and implicit processes, against exact MCMC.
import { predictiveDistance } from "@fsvi/bench";
import { flowVip, type KernelDetails, svgp, vip } from "@fsvi/gp";
import { gpMcmc, multikernelGp, nutsSampler, sample, sparseGpMcmc, ulisse } from "@fsvi/mcmc";
import {
  adam,
  bernoulli,
  type ClassPosterior,
  type Method,
  poisson,
  type RegressionPosterior,
} from "@fsvi/model";
import { linear, rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { type Experiment, publishedTable, standardSplitLoader } from "./experiment";
import { average, fitStandardizer, simulateGpData, withoutSafeguards } from "./support";

function hyperparameterMoments(
  posterior: KernelDetails,
  name: string,
): { mean: number; deviation: number } {
  const draws = posterior.kernelDraws()[0].map((kernel) => kernel.params()[name].item());
  const mean = average(draws);
  return { mean, deviation: Math.sqrt(average(draws.map((value) => (value - mean) ** 2))) };
}

export const ulisseConcrete: Experiment = {
  id: "ulisse-concrete",
  title: "ULISSE against exact chains",
  source:
    "Filippone and Engler (2015), section 5.1, whose effective draws are 0.1% of the steps: 6 of our 6,000",
  protocol:
    "927 standardised rows of concrete, under an isotropic RBF kernel. One chain of each keeps 300 draws: Metropolis on the exact evidence, 10 steps apart, and ULISSE, 20 apart. The paper shows only that they agree; our bar is means within half a deviation, and deviations within a factor of 1.5.",
  datasets: ["concrete"],
  load: standardSplitLoader(1),
  published: publishedTable(["concrete"], "higher", { "effective draws, ulisse": [6, 0] }),
  headlines: [{ method: "ulisse", dataset: "concrete", figure: "effective draws, ulisse" }],
  async measure({ train, quick, fit }) {
    const data = { x: fitStandardizer(train.x)(train.x), y: train.y as number[] };
    const common = {
      kernel: rbf({ lengthscale: 3 }),
      chains: 1,
      ...(quick ? { warmup: 10, draws: 4 } : { warmup: 500, draws: 300 }),
    };
    const exact = await gpMcmc({ ...common, hyperMove: "metropolis", thin: 10 }).fit(
      data,
      withoutSafeguards(fit),
    );
    const approximate = await ulisse({ ...common, thin: 20, finalStepSize: 0.05 }).fit(
      data,
      withoutSafeguards(fit),
    );
    const entries = ["variance", "lengthscale"].flatMap((name) => {
      const ours = hyperparameterMoments(approximate, name);
      const reference = hyperparameterMoments(exact, name);
      return [
        [
          `log ${name}: gap of the means, in deviations`,
          Math.abs(ours.mean - reference.mean) / reference.deviation,
        ],
        [`log ${name}: ratio of the deviations`, ours.deviation / reference.deviation],
      ];
    });
    return {
      ...Object.fromEntries(entries),
      "effective draws, exact": exact.diagnostics.mixing?.bulkEss,
      "effective draws, ulisse": approximate.diagnostics.mixing?.bulkEss,
    };
  },
};

export const sparseAgainstExact: Experiment = {
  id: "sparse-gp-mcmc",
  title: "The sparse sampler against exact chains",
  source: "Hensman, Matthews, Filippone and Ghahramani (2015), section 4",
  protocol:
    "Three sets of 100 simulated points on a line, from an RBF kernel of lengthscale 0.15. Each figure is the distance of a predictive from that of a long run of gp-mcmc: total variation for labels, and Wasserstein-2 for counts. The sparse methods have 15 points. A second exact run shows the Monte Carlo error. The paper's data sets were not available.",
  datasets: ["labels", "counts"],
  load: async (kind) =>
    [0, 1, 2].map((seed) =>
      simulateGpData(
        rbf({ variance: kind === "labels" ? 9 : 1, lengthscale: 0.15 }),
        100,
        1,
        kind === "labels" ? "probit" : "poisson",
        seed,
      ),
    ),
  async measure({ train, dataset, quick, fit }) {
    const model = { kernel: rbf(), likelihood: dataset === "counts" ? poisson() : undefined };
    const chainOptions = {
      chains: 2,
      ...(quick ? { warmup: 20, draws: 5 } : { warmup: 300, draws: 200 }),
    };
    const exact = gpMcmc({ ...model, ...chainOptions, thin: 8, scheme: "interweaving" });
    const sparse = { ...model, inducingPoints: 15, steps: quick ? 50 : 2000 };
    const methods: Record<string, Method> = {
      "gp-mcmc again": exact,
      "sparse-gp-mcmc": sparseGpMcmc({ ...sparse, ...chainOptions, thin: 5, leapfrogSteps: 24 }),
      svgp: svgp(sparse),
    };
    const reference = await exact.fit(train, { ...fit, seed: 100 + (fit.seed ?? 0) });
    const figures: Record<string, number> = {};
    const grid = T.linspace(-0.2, 1.2, 50);
    for (const [name, method] of Object.entries(methods))
      figures[name] = predictiveDistance(
        await method.fit(train, withoutSafeguards(fit)),
        reference,
        grid,
      );
    return figures;
  },
};

const SUBJECTS = 62;
const SOURCES = 4;
const SOURCE_FEATURES = 10;

export const multikernelSources: Experiment = {
  id: "multikernel-sources",
  title: "Finding the source that holds the classes",
  source: "Filippone, Marquand, Blain, Williams, Mourão-Miranda and Girolami (2012)",
  protocol:
    "Five sets of 62 simulated subjects in three classes, with four sources of ten Gaussian features under linear kernels. The classes differ in the first source alone. The sampler is the paper's, under its Gamma(2, 2) weights or under Dirichlet ones. Its own scans are private, so there is no figure to compare.",
  datasets: ["simulated"],
  load: async () =>
    [0, 1, 2, 3, 4].map((seed) => {
      const centers = T.pad(T.randomNormal(T.randomKey(100 + seed), [3, SOURCE_FEATURES]), [
        [0, 0],
        [0, (SOURCES - 1) * SOURCE_FEATURES],
      ]);
      const [train, test] = [SUBJECTS, 300].map((rows) => {
        const y = Array.from({ length: rows }, (_, i) => i % 3);
        const noise = T.randomNormal(T.randomKey(rows + seed), [rows, SOURCES * SOURCE_FEATURES]);
        return { x: T.add(T.gather(centers, y), noise), y, task: "classification" as const };
      });
      return { train, test };
    }),
  async measure({ train, quick, fit }) {
    const kernels = Array.from({ length: SOURCES }, (_, source) =>
      linear({
        inputs: Array.from({ length: SOURCE_FEATURES }, (_, i) => source * SOURCE_FEATURES + i),
      }),
    );
    const chainOptions = {
      chains: 1,
      ...(quick ? { warmup: 20, draws: 10, thin: 1 } : { warmup: 500, draws: 200, thin: 10 }),
    };
    const figures: Record<string, number> = {};
    for (const weights of ["gamma", "dirichlet"] as const) {
      const posterior = await multikernelGp({
        kernels,
        weights,
        ...chainOptions,
        latentMove: "fisher-hmc",
        latentSteps: 1,
        hyperMove: "metropolis",
      }).fit(train, withoutSafeguards(fit));
      const meanWeights = T.mean(T.tensor(posterior.sourceWeights), 0);
      const [informative, ...others] = meanWeights.toArray<number[]>();
      figures[`${weights}: weight of the informative source`] = informative;
      figures[`${weights}: largest weight of another`] = Math.max(...others);
    }
    return figures;
  },
};

const DRAWS = 4000;
const FUNCTIONS = 6;

function sortEachColumn(draws: T.Tensor): T.Tensor {
  const columns = T.transpose(draws).toArray<number[][]>();
  return T.tensor(columns.map((column) => column.sort((a, b) => a - b)));
}

/** The Wasserstein-2 distance between two sets of draws, for each column, averaged. */
function marginalWasserstein(a: T.Tensor, b: T.Tensor): number {
  const differences = T.sub(sortEachColumn(a), sortEachColumn(b));
  return T.mean(T.sqrt(T.mean(T.square(differences), 1))).item();
}

function meanAbsoluteSkewness(draws: T.Tensor): number {
  const centered = T.sub(draws, T.mean(draws, 0));
  const thirdMoment = T.mean(T.pow(centered, 3), 0);
  const variance = T.mean(T.square(centered), 0);
  return T.mean(T.abs(T.div(thirdMoment, T.pow(variance, 1.5)))).item();
}

const PRIOR_DRAWS = 50_000;

/** Writes a prior of rank `FUNCTIONS` at `x` as f = mean + features · a, with a ~ N(0, I). */
function factorPrior(
  prior: RegressionPosterior,
  x: T.Tensor,
): { mean: T.Tensor; features: T.Tensor } {
  const mean = T.tensor(prior.predict(x).mean);
  const centered = T.sub(T.tensor(prior.sampleFunctions(x, { count: PRIOR_DRAWS })), mean);
  const { values, vectors } = T.eigh(T.div(T.gram(T.transpose(centered)), PRIOR_DRAWS));
  const root = T.mul(vectors, T.sqrt(T.relu(values)));
  return { mean, features: T.slice(root, values.size - FUNCTIONS, values.size, 1) };
}

export const flowVipSkew: Experiment = {
  id: "flow-vip",
  title: "Whether a flow helps a variational implicit process",
  protocol:
    "Twenty separable labels on a line give a skewed posterior over the coefficients of six fixed prior functions, with three seeds. The distance is Wasserstein-2 between 4,000 logits of each method and of NUTS on the same model, averaged over the inputs. A second run of NUTS shows the Monte Carlo error.",
  datasets: ["separable"],
  async load() {
    const x = T.expandDims(T.linspace(-2, 2, 20), 1);
    const rows = {
      x,
      y: [...x.data()].map((value) => Number(value > 0)),
      task: "classification" as const,
    };
    return new Array(3).fill({ train: rows, test: rows });
  },
  async measure({ train, quick, fit }) {
    const model = {
      prior: { type: "network", hidden: [30] as number[] },
      functions: FUNCTIONS,
      optimizePrior: false,
      standardize: false,
      validationFraction: 0,
    } as const;
    // The seed fixes the prior functions, so a fit that barely moves gives the prior of the fits below.
    const labels = train.y as number[];
    const frozen = vip({ ...model, steps: 1, optimizer: adam({ learningRate: 1e-12 }) });
    const prior = (await frozen.fit(
      { x: train.x, y: labels },
      withoutSafeguards(fit),
    )) as RegressionPosterior;
    const { mean, features } = factorPrior(prior, train.x);
    const signs = T.tensor(labels.map((label) => 1 - 2 * label));
    const sampler = nutsSampler((coefficients: T.Tensor) => {
      const logits = T.add(mean, T.matmul(features, coefficients));
      const nll = T.sum(T.softplus(T.mul(signs, logits)));
      return T.neg(T.add(nll, T.mul(T.sum(T.square(coefficients)), 0.5)));
    });
    const sampleExactLogits = async (seed: number) => {
      const chains = await sample(sampler, T.zeros([FUNCTIONS]), {
        seed,
        warmup: 200,
        draws: DRAWS / 4,
      });
      const coefficients = T.reshape(chains.draws, [DRAWS, -1]);
      return T.add(mean, T.matmul(coefficients, T.transpose(features)));
    };
    const sampleLogits = async (method: Method) => {
      const posterior = (await method.fit(train, withoutSafeguards(fit))) as ClassPosterior;
      const probabilities = T.tensor(posterior.sampleFunctions(train.x, { count: DRAWS }));
      const [logNegative, logPositive] = T.unstack(T.log(probabilities), 2);
      return T.sub(logPositive, logNegative);
    };

    const common = { ...model, likelihood: bernoulli(), steps: quick ? 200 : 6000 };
    const reference = await sampleExactLogits(0);
    const draws = {
      "nuts again": await sampleExactLogits(1),
      vip: await sampleLogits(vip({ ...common, alpha: 0 })),
      "flow-vip": await sampleLogits(flowVip({ ...common, trainingSamples: 32 })),
    };
    return Object.fromEntries(
      Object.entries(draws).flatMap(([name, logits]) => [
        [`${name}: distance`, marginalWasserstein(logits, reference)],
        [`${name}: skew`, meanAbsoluteSkewness(logits)],
      ]),
    );
  },
};
