import { gaussian, layeredNetwork, mlp, trainedNetwork } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";

export const normal = (seed, shape) => T.randomNormal(T.randomKey(seed), shape);

export const FIXED = { tune: "none", subset: "all", structure: "full" };

/** f = w x + b, so that the features are (x, 1). */
export function line(weight, bias) {
  const network = mlp({ hidden: [], dtype: "float64" });
  return trainedNetwork({
    network,
    inputShape: [1],
    outputs: 1,
    weights: { dense0: { weight: [[weight]], bias: [bias] } },
  });
}

export const THREE_POINTS = { x: [0, 1, 2], y: [1, 2, 2] };
export const QUARTER = gaussian({ noiseVariance: 0.25 });

export function randomNetwork(layers, inputShape, outputs, seed = 0) {
  const network = layeredNetwork({ layers: [...layers, { type: "dense" }], dtype: "float64" });
  const architecture = network.build(inputShape, outputs);
  return trainedNetwork({
    network,
    inputShape,
    outputs,
    weights: architecture.init(T.randomKey(seed)),
    statistics: architecture.statistics,
  });
}

export const dense = (units, activation = "tanh") => ({ type: "dense", units, activation });

export const CONVOLUTIONAL = [
  { type: "conv", filters: 2, size: 2, stride: 2, padding: "same" },
  { type: "batchNorm", activation: "tanh" },
  { type: "flatten" },
  { type: "dropout", rate: 0.5 },
  dense(3),
];

export function classData(rows, inputShape, classes, seed = 1) {
  const y = Array.from({ length: rows }, (_, i) => (i * i + seed) % classes);
  return { x: normal(seed, [rows, ...inputShape]), y, task: "classification" };
}

/** By plain reverse mode, one entry at a time: n × outputs × weights. */
export function jacobian({ architecture, weights }, x) {
  const [output, pullback] = T.vjp((w) => architecture.apply(w, x), weights);
  const flat = (w) =>
    T.concat(
      architecture.layers.flatMap(({ name }) => [T.reshape(w[name].weight, [-1]), w[name].bias]),
    );
  const rows = T.vmap((unit) => flat(pullback(T.reshape(unit, output.shape))))(T.eye(output.size));
  return T.reshape(rows, [...output.shape, -1]);
}

/** Σ Jᵀ (diag(p) − p pᵀ) J. */
export function gaussNewton(network, x) {
  const j = jacobian(network, x);
  const p = T.softmax(network.architecture.apply(network.weights, x));
  const lambda = T.mul(T.expandDims(p, -1), T.sub(T.eye(p.shape[1]), T.expandDims(p, 1)));
  return T.sum(T.matmul(T.transpose(j, [0, 2, 1]), T.matmul(lambda, j)), 0);
}

/** J (G + δ I)⁻¹ Jᵀ between two outputs, for `j` of n × outputs × weights. */
export function denseCovariance(j, curvature, precision, output = 0, other = output) {
  const rows = T.unstack(j, 1);
  return T.matmul(
    rows[output],
    T.factorize(T.addDiagonal(curvature, precision)).solve(T.transpose(rows[other])),
  );
}
