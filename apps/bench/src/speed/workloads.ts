// Each workload uses only the public API, and has a twin in tooling/peer.py.
import { sparseMarginals, whitenedKl } from "@fsvi/gp";
import { laplace } from "@fsvi/laplace";
import { sghmcSampler } from "@fsvi/mcmc";
import {
  adam,
  categorical,
  expectedLogLikelihood,
  gaussian,
  logLikelihood,
  mlp,
  type Network,
  OptionError,
  smallCnn,
  trainedNetwork,
  type Weights,
} from "@fsvi/model";
import { logEvidence, rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { linearizedNll, particleDirections, regularizedKl } from "@fsvi/vi";

export interface Workload {
  readonly name: string;
  /** Makes its data, and returns one step. */
  prepare(): Step | Promise<Step>;
}

export type Step = () => T.Tensor | Promise<T.Tensor>;

const drawNormal = (seed: number, shape: T.Shape, dtype: T.FloatType) =>
  T.randomNormal(T.randomKey(seed), shape, dtype);

/** One Adam step for each call. The loss also gets a new key each time. */
function makeAdamStep<Params, Batch>(
  params: Params,
  batch: Batch,
  loss: (params: Params, batch: Batch, key: T.Key) => T.Tensor,
): () => T.Tensor {
  const optimizer = adam({ learningRate: 1e-3, beta2: 0.999 });
  const key = T.randomKey(9);
  const trainer = T.stateful((state, data: Batch) => {
    const [value, gradients] = T.valueAndGrad(loss)(
      state.params,
      data,
      T.foldIn(key, T.cast(state.step, "int32")),
    );
    return [optimizer.update(state, gradients), value];
  }, optimizer.init(params));
  return () => trainer.step(batch);
}

function smallStep(): () => T.Tensor {
  const net = mlp({ hidden: [50], activation: "relu" }).build([13], 1);
  const batch = [drawNormal(1, [32, 13], "float32"), drawNormal(2, [32, 1], "float32")];
  return makeAdamStep(net.init(T.randomKey(0)), batch, (weights, [x, y]) =>
    T.mean(T.square(T.sub(net.apply(weights, x), y))),
  );
}

function classifierStep(network: Network, inputShape: T.Shape): () => T.Tensor {
  const net = network.build(inputShape, 10);
  const batch = [
    drawNormal(1, [128, ...inputShape], "float32"),
    T.oneHot(T.randomInt(T.randomKey(2), 10, [128]), 10, "float32"),
  ];
  return makeAdamStep(net.init(T.randomKey(0)), batch, (weights, [x, y]) =>
    T.neg(T.mean(logLikelihood(categorical(), {}, net.apply(weights, x), y))),
  );
}

function leapfrogStep(): () => T.Tensor {
  const net = mlp({ hidden: [50], activation: "tanh", dtype: "float64" }).build([13], 1);
  const x = drawNormal(1, [455, 13], "float64");
  const y = drawNormal(2, [455, 1], "float64");
  const energy = (weights: Weights) => {
    const squares = [T.sub(net.apply(weights, x), y), ...T.treeLeaves(weights)].map((t) =>
      T.sum(T.square(t)),
    );
    return T.mul(
      squares.reduce((a, b) => T.add(a, b)),
      0.5,
    );
  };
  const start = net.init(T.randomKey(0));
  const chain = T.stateful(
    (state) => {
      const [value, gradients] = T.valueAndGrad(energy)(state.position);
      const momentum = T.treeMap((p, g) => T.sub(p, T.mul(g, 1e-3)), state.momentum, gradients);
      const position = T.treeMap((q, p) => T.add(q, T.mul(p, 1e-3)), state.position, momentum);
      return [{ momentum, position }, value];
    },
    { position: start, momentum: T.treeMap(T.zerosLike, start) },
  );
  return () => chain.step();
}

function gpStep(): () => T.Tensor {
  const kernel = rbf({ lengthscale: new Array<number>(8).fill(2) });
  const batch = [drawNormal(1, [2000, 8], "float64"), drawNormal(2, [2000, 1], "float64")];
  return makeAdamStep(
    { kernel: kernel.params(), logNoise: T.scalar(-1) },
    batch,
    (params, [x, y]) =>
      T.neg(logEvidence(kernel.withParams(params.kernel).gram(x), y, T.exp(params.logNoise))),
  );
}

function gfsviStep(): () => T.Tensor {
  const architecture = mlp({ hidden: [100, 100], activation: "tanh" }).build([8], 1);
  const mean = architecture.init(T.randomKey(0));
  const logVariance = T.treeMap((leaf) => T.full(leaf.shape, -9, "float32"), mean);
  const params = { q: { mean, logVariance }, noise: { logNoise: T.zeros([1], "float32") } };
  const batch = {
    x: drawNormal(1, [256, 8], "float32"),
    y: drawNormal(2, [256, 1], "float32"),
    weights: T.full([256], 1 / 256, "float32"),
    total: 1000,
  };
  return makeAdamStep(params, batch, ({ q, noise }, rows, key) => {
    const points = T.sub(T.mul(T.randomUniform(key, [100, 8]), 4), 2);
    const priorCovariance = T.expandDims(rbf({ lengthscale: 2 }).gram(points), 0);
    const kl = regularizedKl(architecture, q, points, priorCovariance, 1e-6);
    const nll = linearizedNll({ architecture, likelihood: gaussian() }, q, noise, rows, {
      samples: 1,
      key,
    });
    return T.add(nll, T.cast(T.div(kl, rows.total), "float32"));
  });
}

/** A step of f-SVGD, with a prior from 40 fresh networks at 4 of the batch's points, and a fixed noise. */
function fsvgdStep(): Step {
  const net = mlp({ hidden: [50], activation: "relu" }).build([13], 1);
  const predictAll = (particles: Weights, x: T.Tensor) =>
    T.squeeze(T.vmap((weights: Weights) => net.apply(weights, x))(particles), -1);
  const start = T.vmap(net.init)(T.splitKeys(T.randomKey(0), 20));
  const batch = [drawNormal(1, [100, 13], "float32"), drawNormal(2, [100], "float32")];
  return makeAdamStep(start, batch, (particles, [x, y], key) => {
    let leaf = 0;
    const priorWeights = T.treeMap(
      (like) =>
        T.div(
          T.randomNormal(T.foldIn(key, leaf++), like.shape.with(0, 40), "float32"),
          Math.sqrt(like.shape[like.rank - 1]),
        ),
      particles,
    );
    const priorValues = T.cast(predictAll(priorWeights, T.slice(x, 0, 4)), "float64");
    const priorMean = T.mean(priorValues, 0);
    const priorCovariance = T.div(T.gram(T.transpose(T.sub(priorValues, priorMean))), 39);
    const { solve } = T.factorize(T.addDiagonal(priorCovariance, 1e-3));
    const f = predictAll(particles, x);
    const offsets = T.sub(T.cast(T.slice(f, 0, 4, 1), "float64"), priorMean);
    const priorGradient = T.cast(T.transpose(solve(T.transpose(offsets))), "float32");
    const likelihoodScores = T.mul(T.sub(y, f), 20);
    const scores = T.sub(
      likelihoodScores,
      T.pad(priorGradient, [
        [0, 0],
        [0, 96],
      ]),
    );
    return T.neg(T.mean(T.mul(T.stopGradient(particleDirections("svgd", f, scores)), f)));
  });
}

function svgpStep(): Step {
  const kernel = rbf({ lengthscale: new Array<number>(9).fill(2) });
  const q = {
    points: drawNormal(0, [512, 9], "float64"),
    mean: T.zeros([512, 1]),
    root: T.expandDims(T.eye(512), 0),
  };
  const batch = [drawNormal(1, [1024, 9], "float64"), drawNormal(2, [1024, 1], "float64")];
  return makeAdamStep(
    { kernel: kernel.params(), noise: { logNoise: T.tensor([-1]) }, q },
    batch,
    (params, [x, y]) => {
      const marginals = sparseMarginals(kernel.withParams(params.kernel), params.q, x, 1e-6);
      return T.sub(
        T.div(whitenedKl(params.q), 40_000),
        T.mean(expectedLogLikelihood(gaussian(), params.noise, marginals, y)),
      );
    },
  );
}

/** A step of SGHMC after warm-up, on a fresh batch of 32 out of 1,000 rows. */
function sghmcStep(): Step {
  const net = mlp({ hidden: [100, 100], activation: "tanh" }).build([13], 1);
  const data = [drawNormal(1, [1000, 13], "float32"), drawNormal(2, [1000, 1], "float32")];
  const sampler = sghmcSampler(
    (weights: Weights, key) => {
      const [x, y] = data.map((all) => T.gather(all, T.randomInt(key, 1000, [32])));
      const misfit = T.mul(T.sum(T.square(T.sub(net.apply(weights, x), y))), 1000 / 32);
      const squares = T.treeLeaves(weights).map((leaf) => T.sum(T.square(leaf)));
      const energy = squares.reduce((total, square) => T.add(total, square), misfit);
      return T.mul(energy, -0.5);
    },
    { stepSize: 1e-3 },
  );
  const chain = T.stateful(
    ({ state, key }) => {
      const [stepKey, nextKey] = T.splitKey(key);
      const [next, { logDensity }] = sampler.step(state, stepKey);
      return [{ state: next, key: nextKey }, T.cast(logDensity, "float32")];
    },
    { state: sampler.init(net.init(T.randomKey(0))), key: T.randomKey(9) },
  );
  return () => chain.step();
}

/**
 * A Kronecker-factored Laplace fit over all layers of the network of mlp-step, with exact
 * Gauss-Newton factors.
 */
function prepareKroneckerFit(rows: number) {
  const network = mlp({ hidden: [256, 256], activation: "relu" });
  const weights = network.build([784], 10).init(T.randomKey(0));
  const method = laplace({
    network: trainedNetwork({ network, inputShape: [784], outputs: 10, weights }),
    subset: "all",
    tune: "none",
  });
  const data = {
    x: drawNormal(1, [rows, 784], "float32"),
    y: Array.from({ length: rows }, (_, i) => i % 10),
    task: "classification" as const,
  };
  return () => method.fit(data);
}

function kfacFit(): Step {
  const fit = prepareKroneckerFit(10_000);
  return async () => T.scalar((await fit()).logEvidence, "float32");
}

export async function kfacPredict(rows = 100): Promise<Step> {
  const posterior = await prepareKroneckerFit(10_000)();
  const x = drawNormal(2, [rows, 784], "float32");
  return () => T.tensor(posterior.predict(x).probabilities, { dtype: "float32" });
}

function matmulStep(dtype: T.FloatType): () => T.Tensor {
  const [a, b] = [1, 2].map((seed) => drawNormal(seed, [1024, 1024], dtype));
  return () => T.matmul(a, b);
}

function choleskyStep(): () => T.Tensor {
  const a = T.addDiagonal(T.gram(drawNormal(1, [2000, 50], "float64")), 50);
  return () => T.cholesky(a);
}

function eighStep(): () => T.Tensor {
  const a = T.gram(drawNormal(1, [500, 600], "float64"));
  return () => T.eigh(a).vectors;
}

export const workloads: readonly Workload[] = [
  { name: "small-step", prepare: smallStep },
  { name: "leapfrog", prepare: leapfrogStep },
  {
    name: "mlp-step",
    prepare: () => classifierStep(mlp({ hidden: [256, 256], activation: "relu" }), [784]),
  },
  { name: "cnn-step", prepare: () => classifierStep(smallCnn(), [28, 28, 1]) },
  { name: "gp-step", prepare: gpStep },
  { name: "gfsvi-step", prepare: gfsviStep },
  { name: "fsvgd-step", prepare: fsvgdStep },
  { name: "svgp-step", prepare: svgpStep },
  { name: "sghmc-step", prepare: sghmcStep },
  { name: "kfac-fit", prepare: kfacFit },
  { name: "kfac-predict", prepare: () => kfacPredict() },
  { name: "matmul-f32", prepare: () => matmulStep("float32") },
  { name: "matmul-f64", prepare: () => matmulStep("float64") },
  { name: "cholesky", prepare: choleskyStep },
  { name: "eigh", prepare: eighStep },
];

export function findWorkload(name: string): Workload {
  const workload = workloads.find((candidate) => candidate.name === name);
  if (workload) return workload;
  throw new OptionError(
    `There is no workload "${name}". There are: ${workloads.map((w) => w.name).join(", ")}.`,
  );
}
