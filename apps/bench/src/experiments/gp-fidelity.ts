// Approximate processes against exact chains.
import { predictiveDistance, standardSplits } from "@fsvi/bench";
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
import { type Experiment, tableSplits } from "./experiment";
import { average, simulated, standardizer } from "./support";

function momentsOf(posterior: KernelDetails, name: string): { mean: number; deviation: number } {
  const draws = posterior.kernelDraws()[0].map((kernel) => kernel.params()[name].item());
  const mean = average(draws);
  return { mean, deviation: Math.sqrt(average(draws.map((value) => (value - mean) ** 2))) };
}

export const ulisseConcrete: Experiment = {
  id: "ulisse-concrete",
  title: "ULISSE against exact chains",
  source: "Filippone and Engler (2015), section 5.1",
  protocol:
    "927 standardised rows of concrete, under an isotropic RBF kernel. One chain of each keeps 300 draws: Metropolis on the exact evidence, 10 steps apart, and ULISSE, 20 apart. The paper shows only that they agree; our bar is means within half a deviation, and deviations within a factor of 1.5.",
  datasets: ["concrete"],
  load: tableSplits((rows) => standardSplits(rows, { splits: 1 })),
  async measure({ train, quick, fit }) {
    const data = { x: standardizer(train.x)(train.x), y: train.y as number[] };
    const common = {
      kernel: rbf({ lengthscale: 3 }),
      chains: 1,
      ...(quick ? { warmup: 10, draws: 4 } : { warmup: 500, draws: 300 }),
    };
    const exact = await gpMcmc({ ...common, hyperMove: "metropolis", thin: 10 }).fit(data, fit);
    const own = await ulisse({ ...common, thin: 20, finalStepSize: 0.05 }).fit(data, fit);
    const entries = ["variance", "lengthscale"].flatMap((name) => {
      const [ours, wanted] = [own, exact].map((posterior) => momentsOf(posterior, name));
      return [
        [
          `log ${name}: gap of the means, in deviations`,
          Math.abs(ours.mean - wanted.mean) / wanted.deviation,
        ],
        [`log ${name}: ratio of the deviations`, ours.deviation / wanted.deviation],
      ];
    });
    return {
      ...Object.fromEntries(entries),
      "effective draws, exact": exact.diagnostics.mixing?.bulkEss,
      "effective draws, ulisse": own.diagnostics.mixing?.bulkEss,
    };
  },
};

export const sparseAgainstExact: Experiment = {
  id: "sparse-gp-mcmc",
  title: "The sparse sampler against exact chains",
  source: "Hensman, Matthews, Filippone and Ghahramani (2015), section 4",
  protocol:
    "Three sets of 100 simulated points on a line, from an RBF kernel of lengthscale 0.15. Each figure is the distance of a predictive from that of a long run of gp-mcmc: total variation for labels, and Wasserstein-2 for counts. The sparse methods have 15 points. A second exact run shows what chance alone gives. The paper's data sets were not available.",
  datasets: ["labels", "counts"],
  load: async (kind) =>
    [0, 1, 2].map((seed) =>
      simulated(
        rbf({ variance: kind === "labels" ? 9 : 1, lengthscale: 0.15 }),
        100,
        1,
        kind === "labels" ? "probit" : "poisson",
        seed,
      ),
    ),
  async measure({ train, dataset, quick, fit }) {
    const model = { kernel: rbf(), likelihood: dataset === "counts" ? poisson() : undefined };
    const plan = { chains: 2, ...(quick ? { warmup: 20, draws: 5 } : { warmup: 300, draws: 200 }) };
    const exact = gpMcmc({ ...model, ...plan, thin: 8, scheme: "interweaving" });
    const sparse = { ...model, inducingPoints: 15, steps: quick ? 50 : 2000 };
    const methods: Record<string, Method> = {
      "gp-mcmc again": exact,
      "sparse-gp-mcmc": sparseGpMcmc({ ...sparse, ...plan, thin: 5, leapfrogSteps: 24 }),
      svgp: svgp(sparse),
    };
    const reference = await exact.fit(train, { ...fit, seed: 100 + (fit.seed ?? 0) });
    const figures: Record<string, number> = {};
    for (const [name, method] of Object.entries(methods))
      figures[name] = predictiveDistance(
        await method.fit(train, fit),
        reference,
        T.linspace(-0.2, 1.2, 50),
      );
    return figures;
  },
};

const SUBJECTS = 62;
const SOURCES = 4;
const WIDTH = 10;

export const multikernelSources: Experiment = {
  id: "multikernel-sources",
  title: "Finding the source that holds the classes",
  source: "Filippone, Marquand, Blain, Williams, Mourão-Miranda and Girolami (2012)",
  protocol:
    "Five sets of 62 simulated subjects in three classes, with four sources of ten Gaussian features under linear kernels. The classes differ in the first source alone. The sampler is the paper's, under its Gamma(2, 2) weights or under Dirichlet ones. Its own scans are private, so there is no figure to compare.",
  datasets: ["simulated"],
  load: async () =>
    [0, 1, 2, 3, 4].map((seed) => {
      const centers = T.pad(T.randomNormal(T.randomKey(100 + seed), [3, WIDTH]), [
        [0, 0],
        [0, (SOURCES - 1) * WIDTH],
      ]);
      const [train, test] = [SUBJECTS, 300].map((rows) => {
        const y = Array.from({ length: rows }, (_, i) => i % 3);
        return {
          x: T.add(
            T.gather(centers, y),
            T.randomNormal(T.randomKey(rows + seed), [rows, SOURCES * WIDTH]),
          ),
          y,
          task: "classification" as const,
        };
      });
      return { train, test };
    }),
  async measure({ train, quick, fit }) {
    const kernels = Array.from({ length: SOURCES }, (_, source) =>
      linear({ inputs: Array.from({ length: WIDTH }, (_, i) => source * WIDTH + i) }),
    );
    const plan = {
      chains: 1,
      ...(quick ? { warmup: 20, draws: 10, thin: 1 } : { warmup: 500, draws: 200, thin: 10 }),
    };
    const figures: Record<string, number> = {};
    for (const weights of ["gamma", "dirichlet"] as const) {
      const posterior = await multikernelGp({
        kernels,
        weights,
        ...plan,
        latentMove: "fisher-hmc",
        latentSteps: 1,
        hyperMove: "metropolis",
      }).fit(train, fit);
      const [informative, ...others] = T.mean(T.tensor(posterior.sourceWeights), 0).toArray<
        number[]
      >();
      figures[`${weights}: weight of the informative source`] = informative;
      figures[`${weights}: largest weight of another`] = Math.max(...others);
    }
    return figures;
  },
};

const DRAWS = 4000;
const FUNCTIONS = 6;

/** The Wasserstein-2 distance of each column's draws, averaged. */
function distanceOf(a: T.Tensor, b: T.Tensor): number {
  const [first, second] = [a, b].map((draws) =>
    T.tensor(
      T.transpose(draws)
        .toArray<number[][]>()
        .map((own) => own.sort((p, q) => p - q)),
    ),
  );
  return T.mean(T.sqrt(T.mean(T.square(T.sub(first, second)), 1))).item();
}

function skewOf(draws: T.Tensor): number {
  const centered = T.sub(draws, T.mean(draws, 0));
  return T.mean(
    T.abs(T.div(T.mean(T.pow(centered, 3), 0), T.pow(T.mean(T.square(centered), 0), 1.5))),
  ).item();
}

export const flowVipSkew: Experiment = {
  id: "flow-vip",
  title: "Whether a flow helps a variational implicit process",
  protocol:
    "Twenty separable labels on a line give a skewed posterior over the coefficients of six fixed prior functions, with three seeds. The distance is Wasserstein-2 between 4,000 logits of each method and of NUTS on the same model, averaged over the inputs. A second run of NUTS shows what chance alone gives.",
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
    // One seed fixes the same functions, so a fit that has not moved gives the prior's.
    const untrained = (await vip({
      ...model,
      steps: 1,
      optimizer: adam({ learningRate: 1e-12 }),
    }).fit({ x: train.x, y: train.y as number[] }, fit)) as RegressionPosterior;
    const center = T.tensor(untrained.predict(train.x).mean);
    const spread = T.sub(T.tensor(untrained.sampleFunctions(train.x, { count: 50_000 })), center);
    const { values, vectors } = T.eigh(T.div(T.gram(T.transpose(spread)), 50_000));
    const features = T.slice(
      T.mul(vectors, T.sqrt(T.relu(values))),
      values.size - FUNCTIONS,
      values.size,
      1,
    );
    const signs = T.tensor((train.y as number[]).map((label) => 1 - 2 * label));
    const sampler = nutsSampler((a: T.Tensor) =>
      T.neg(
        T.add(
          T.sum(T.softplus(T.mul(signs, T.add(center, T.matmul(features, a))))),
          T.mul(T.sum(T.square(a)), 0.5),
        ),
      ),
    );
    const exact = async (seed: number) =>
      T.add(
        center,
        T.matmul(
          T.reshape(
            (await sample(sampler, T.zeros([FUNCTIONS]), { seed, warmup: 200, draws: DRAWS / 4 }))
              .draws,
            [DRAWS, -1],
          ),
          T.transpose(features),
        ),
      );
    const logitsOf = async (method: Method) => {
      const [no, yes] = T.unstack(
        T.log(
          T.tensor(
            ((await method.fit(train, fit)) as ClassPosterior).sampleFunctions(train.x, {
              count: DRAWS,
            }),
          ),
        ),
        2,
      );
      return T.sub(yes, no);
    };

    const common = { ...model, likelihood: bernoulli(), steps: quick ? 200 : 6000 };
    const reference = await exact(0);
    const draws = {
      "nuts again": await exact(1),
      vip: await logitsOf(vip({ ...common, alpha: 0 })),
      "flow-vip": await logitsOf(flowVip({ ...common, trainingSamples: 32 })),
    };
    return Object.fromEntries(
      Object.entries(draws).flatMap(([name, own]) => [
        [`${name}: distance`, distanceOf(own, reference)],
        [`${name}: skew`, skewOf(own)],
      ]),
    );
  },
};
