import { expectClose } from "#testing";
import {
  computeLaplaceSites,
  conditionOnSites,
  logNormalizer,
  logRatios,
  prepareGpProblem,
} from "@fsvi/gp/internal";
import { bernoulli, gaussian, poisson, probit } from "@fsvi/model";
import { factorizeLikelihood, prepareProblem } from "@fsvi/model/authoring";
import { constant, rbf, sum, white } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { describe, expect, test } from "vitest";
import { gpMcmc, hmcSampler, multikernelGp, pseudoMarginal, sample } from "../src";
import { createHyperModel } from "../src/gp/hyperpriors";
import { estimateEvidence, fitProposalSites } from "../src/gp/importance";
import { latentMove } from "../src/gp/latent-moves";
import { createLatentModel } from "../src/gp/latent-model";
import { createWeightModel } from "../src/gp/source-weights";
import { sparseGibbsSampler } from "../src/gp/sparse-gibbs";
import { createSparseTarget } from "../src/gp/sparse-target";
import { sweepSampler } from "../src/gp/sweep";
import { average, byCoordinate, expectGaussian, expectMean } from "./support";

const gram = T.tensor([
  [2, 1.2],
  [1.2, 2],
]);
const column = (...values) => T.tensor(values.map((v) => [v]));
const none = { kernel: {}, noise: {} };
const valuesOf = ({ whitened }) => T.matmul(T.cholesky(gram), whitened);
const priors = {
  variancePrior: { type: "gamma", shape: 1.2, rate: 0.2 },
  lengthscalePrior: { type: "gamma", shape: 1, rate: 1 },
};

describe.each([
  [
    "labels",
    bernoulli(),
    T.oneHot([1, 0], 2),
    {},
    [0.345966, -0.345966],
    [
      [1.336201, 0.643123],
      [0.643123, 1.336201],
    ],
  ],
  [
    "counts",
    poisson(),
    column(3, 0),
    { offset: T.zeros([1]) },
    [0.624555, -0.602777],
    [
      [0.386574, 0.128194],
      [0.128194, 0.737617],
    ],
  ],
])("given two %s", (kind, likelihood, y, noise, mean, covariance) => {
  const model = createLatentModel(
    { likelihood, y, latents: 1 },
    { start: none, logPrior: () => T.scalar(0), likelihoodParams: () => noise },
    () => T.expandDims(gram, 0),
  );
  const moves = latentMove.options.filter((move) => kind === "counts" || move === "hmc");

  test.each(moves)("%s finds the posterior of the latent values", async (move) => {
    const sampler = sweepSampler(model, {
      latentMove: move,
      latentSteps: /hmc|riem/.test(move) ? 1 : 4,
      scheme: "fixed",
    });
    const { draws } = await sample(
      sampler,
      { hyper: none, whitened: T.zeros([2, 1]) },
      { chains: 1, warmup: 100, draws: 2500 },
    );
    expectGaussian(valuesOf(draws), mean, covariance, 0.3);
  });
});

// K = σ [[1, 0.9], [0.9, 1]] under σ ~ Gamma(1.2, 0.2), for which two unlike labels give a mean of 4.864.
const twoLabels = { x: [0, 1], y: [1, 0], task: "classification" };
const scaled = {
  kernel: rbf({ lengthscale: 1 / Math.sqrt(-2 * Math.log(0.9)), fixed: ["lengthscale"] }),
  standardize: false,
  ...priors,
  chains: 1,
  warmup: 100,
  thin: 1,
};
const variances = (posterior) => [
  posterior.kernelDraws()[0].map((kernel) => kernel.toJSON().variance),
];

test.each([
  ["ancillary", "hmc"],
  ["ancillary", "manifold-langevin"],
  ["sufficient", "manifold-langevin"],
  ["interweaving", "metropolis"],
  ["surrogate", "hmc"],
])("the %s scheme, by %s, finds the posterior of a variance", async (scheme, hyperMove) => {
  const posterior = await gpMcmc({
    ...scaled,
    scheme,
    hyperMove,
    latentSteps: 1,
    draws: hyperMove === "manifold-langevin" ? 9000 : 3000,
  }).fit(twoLabels);
  expectMean(variances(posterior), 4.864, 1.1);
});

test("a pseudo-marginal chain finds it too, from one draw of a poor approximation", async () => {
  expectMean(
    variances(
      await pseudoMarginal({
        ...scaled,
        importanceSamples: 1,
        newtonSteps: 1,
        draws: 2000,
        thin: 5,
      }).fit(twoLabels),
    ),
    4.864,
    0.8,
  );
});

test("for Gaussian noise the latent values are integrated out", async () => {
  const options = {
    ...scaled,
    kernel: white(),
    variancePrior: priors.lengthscalePrior,
    likelihood: gaussian({ noiseVariance: 1e-9 }),
    draws: 2000,
  };
  const [draws] = variances(
    await gpMcmc(options).fit({ x: [-1, 0, 0.5, 2], y: [0.5, -0.3, 0.1, 1] }),
  );
  expectMean([draws.map(Math.log)], -0.6744, 0.1);
});

describe("the estimate of the evidence", () => {
  const terms = (f) => factorizeLikelihood(probit(), 2)({}, f, T.oneHot([1, 0], 2));

  test.each([
    ["laplace", 1, 1],
    ["laplace", 5, 8],
    ["ep", 5, 1],
  ])(
    "is unbiased for %s, after %d steps and with %d draws",
    (approximation, newtonSteps, draws) => {
      const sites = fitProposalSites(gram, terms, [2, 1], { approximation, newtonSteps });
      const estimates = T.jit(
        T.vmap((key) => estimateEvidence(gram, terms, sites, draws, key).logEvidence),
      )(T.splitKeys(T.randomKey(0), 4000));
      expectMean([T.exp(estimates).toArray()], 0.184505, 0.004);
    },
  );

  test("has equal weights under Gaussian noise", () => {
    const noisy = (f) =>
      T.mul(T.add(T.div(T.square(T.sub(f, column(1, -1))), 0.5), Math.log(Math.PI)), -0.5);
    const sites = computeLaplaceSites(noisy, T.zeros([2, 1]));
    const weights = T.add(
      T.sum(logRatios(noisy, sites, T.randomNormal(T.randomKey(0), [3, 2, 1])), [1, 2]),
      logNormalizer(sites, conditionOnSites(gram, sites)),
    );
    expectClose(weights, Array(3).fill(-1 / 1.3 - Math.log(2 * Math.PI * Math.sqrt(4.81))));
  });
});

function createFourRowTarget(sampled) {
  const likelihood = gaussian({ noiseVariance: 0.1 });
  const data = { x: [-1, 0, 0.5, 2], y: [0.5, -0.3, 0.1, 1] };
  const problem = prepareProblem(data, { likelihood, standardize: false });
  const gp = prepareGpProblem(problem, { kernel: rbf(), likelihood });
  return createSparseTarget(gp, createHyperModel(gp, sampled, priors), column(-0.5, 1), 0);
}

describe("Gibbs sweeps over a sparse Gaussian process", () => {
  function runSweeps(sampled, draws) {
    const movesHyper = "lengthscale" in sampled;
    const sampler = sparseGibbsSampler(createFourRowTarget(sampled), {
      leapfrogSteps: 4,
      movesHyper,
    });
    const start = { hyper: { ...none, kernel: sampled }, whitened: T.zeros([2, 1]) };
    return sample(sampler, start, { chains: 1, warmup: 200, draws });
  }

  test("find the Gaussian of the inducing values", async () => {
    const { draws } = await runSweeps({}, 2500);
    const covariance = [
      [0.059162, -0.031929],
      [-0.031929, 0.103622],
    ];
    expectGaussian(draws.whitened, [0.001147, 0.446234], covariance, 0.3);
  });

  test("find the lengthscale of the collapsed bound, times its prior", async () => {
    const x = column(-1, 0, 0.5, 2);
    const y = T.tensor([0.5, -0.3, 0.1, 1]);
    const points = column(-0.5, 1);
    function computeLogPosterior(logLengthscale) {
      const lengthscale = Math.exp(logLengthscale);
      const kernel = rbf({ lengthscale });
      const cross = kernel.gram(points, x);
      const nystrom = T.matmul(T.transpose(cross), T.factorize(kernel.gram(points)).solve(cross));
      const { solve, logDet } = T.factorize(T.addDiagonal(nystrom, 0.1));
      const logEvidence = -(T.matmul(y, solve(y)).item() + logDet().item()) / 2;
      const lostVariance = 4 - T.sum(T.diagonal(nystrom)).item();
      return logEvidence - lostVariance / 0.2 + logLengthscale - lengthscale;
    }
    const grid = T.linspace(-4, 3.5, 200);
    const weights = T.softmax(T.tensor(grid.toArray().map(computeLogPosterior)), 0);
    const { draws } = await runSweeps({ lengthscale: T.scalar(0) }, 4000);
    const [logLengthscales] = byCoordinate(draws.hyper.kernel.lengthscale);
    expectMean(logLengthscales, T.matmul(weights, grid).item(), 0.1);
  });
});

test("the sparse target is the Gaussian whose integral is the collapsed bound", () => {
  const { logDensity } = createFourRowTarget({});
  const target = (v) => logDensity({ hyper: none, whitened: T.expandDims(v, 1) });
  const { solve, inverse, logDet } = T.factorize(
    T.neg(T.vmap((unit) => T.jvp(T.grad(target), T.zeros([2]), unit)[1])(T.eye(2))),
  );
  const mean = solve(T.grad(target)(T.zeros([2])));
  expectClose(
    [mean.toArray(), inverse().toArray()],
    [0.001147, 0.446234, 0.059162, -0.031929, -0.031929, 0.103622],
    1e-6,
  );
  expectClose(T.sub(target(mean), T.mul(logDet(), 0.5)), -12.378322, 1e-7);
});

describe("several kernels", () => {
  test("one subject under a softmax has the predictive found by quadrature", async () => {
    const options = {
      kernels: [constant({ variance: 2 })],
      normalize: false,
      standardize: false,
      scheme: "fixed",
      latentMove: "fisher-hmc",
      latentSteps: 1,
      chains: 1,
      draws: 2000,
      thin: 1,
    };
    const posterior = await multikernelGp(options).fit({
      x: [0],
      y: ["a"],
      classes: ["a", "b"],
      task: "classification",
    });
    const { bulkEss } = posterior.diagnostics.mixing;
    expect(bulkEss).toBeGreaterThan(500);
    expectClose(posterior.predict([0]).probabilities[0][0], 0.69715, 4 * Math.sqrt(0.07 / bulkEss));
  });

  test.each([
    ["gamma", 1, 0.5],
    ["dirichlet", 0.5, 0.1154],
  ])("%s weights have their prior's moments", async (weights, mean, variance) => {
    const model = createWeightModel([1, 2], { weights, shape: 2, rate: 2 });
    const { draws } = await sample(
      hmcSampler(model.logPrior, { leapfrogSteps: 10, targetAcceptance: 0.95 }),
      model.start,
      { chains: 1, draws: 6000 },
    );
    const [first] = byCoordinate(T.exp(model.logWeights(draws)));
    expectMean(first, mean, 0.1);
    expectClose(average(first[0].map((w) => (w - mean) ** 2)), variance, 0.15, 0);
  });

  test("the source that holds the classes gets the weight", async () => {
    const x = T.randomNormal(T.randomKey(0), [60, 3]).toArray();
    const kernels = [0, 1, 2].map((input) => sum(rbf({ inputs: [input] })));
    const posterior = await multikernelGp({
      kernels,
      shape: 1,
      rate: 0.3,
      chains: 1,
      warmup: 50,
      thin: 2,
    }).fit({ x, y: x.map((row) => row[1] > 0), task: "classification" });
    const [noise, signal, more] = T.mean(T.tensor(posterior.sourceWeights), 0).toArray();
    expect(signal).toBeGreaterThan(2 * Math.max(noise, more));
  });
});
