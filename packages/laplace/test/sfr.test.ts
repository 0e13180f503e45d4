import { bernoulli, load, mlp, save, trainedNetwork } from "@fsvi/model";
import { runWorkSync } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { laplace, sfr } from "../src";
import { tangentKernel } from "../src/jacobian/factors";
import { InducingKernel } from "../src/methods/sfr/dual";
import {
  CONVOLUTIONAL,
  dense,
  FIXED,
  jacobian,
  line,
  normal,
  QUARTER,
  randomNetwork,
} from "./support";

const EXACT = { tune: "none", likelihood: QUARTER, priorPrecision: 2, jitter: 1e-13 };
const summary = ({ mean, epistemicVariance }) => [mean, epistemicVariance];

test.each(["process", "printed", "network"])(
  "with every row inducing, the %s mean of a linear model is the exact GP's",
  async (mean) => {
    const posterior = await sfr({ ...EXACT, network: line(16 / 22, 20 / 22), mean }).fit({
      x: [0, 1],
      y: [1, 2],
    });
    expectClose(summary(posterior.predict([3])), [68 / 22, 72 / 44], 1e-9);
  },
);

test("with fewer, it is the sparse GP of all the rows", async () => {
  const network = randomNetwork([dense(4)], [2], 1);
  const x = normal(1, [12, 2]);
  const y = normal(2, [12]);
  const probe = normal(3, [4, 2]);
  const posterior = await sfr({ ...EXACT, network, inducingPoints: 3 }).fit({ x, y });
  const k = (a, b) =>
    T.div(
      T.matmul(T.squeeze(jacobian(network, a), 1), T.transpose(T.squeeze(jacobian(network, b), 1))),
      2,
    );
  const sparseAt = (z) => {
    const q = (a, b) => T.matmul(k(a, z), T.factorize(k(z, z)).solve(k(z, b)));
    const { solve } = T.factorize(T.addDiagonal(q(x, x), 0.25));
    return {
      mean: T.matmul(q(probe, x), solve(y)),
      covariance: T.sub(k(probe, probe), T.matmul(q(probe, x), solve(q(x, probe)))),
    };
  };
  const bytes = save(posterior);
  const header = Number(new DataView(bytes.buffer).getBigUint64(0, true));
  const [start, end] = JSON.parse(new TextDecoder().decode(bytes.subarray(8, 8 + header)))[
    "representation.points"
  ].data_offsets;
  const { mean, covariance } = sparseAt(
    T.tensor(new Float64Array(bytes.slice(8 + header + start, 8 + header + end).buffer), {
      shape: [3, 2],
    }),
  );
  expectClose(
    summary(posterior.predict(probe)),
    [mean.toArray(), T.diagonal(covariance).toArray()],
    1e-9,
  );
  expectClose(posterior.covariance(probe), covariance, 1e-9);

  const count = 4000;
  const draws = T.sub(T.tensor(posterior.sampleFunctions(probe, { count })), mean);
  expectClose(
    T.div(T.gram(T.transpose(draws)), count),
    covariance,
    4 * Math.sqrt(2 / count),
    T.max(covariance).item(),
  );
});

test("updates come in any order, and for a linear model equal retraining", async () => {
  const first = await sfr({ ...EXACT, network: line(5, -3) }).fit({ x: [0, 1], y: [1, 2] });
  expectClose(
    summary(first.update({ x: [2], y: [2] }).predict([3])),
    [2.68292683, 0.46341463],
    1e-8,
  );

  const start = await sfr({ ...EXACT, network: randomNetwork([dense(4)], [1], 1) }).fit({
    x: [0, 1, 2],
    y: [1, 2, 0],
  });
  const a = { x: [3], y: [1] };
  const b = { x: [-1, 0.5], y: [4, 2] };
  const together = summary(
    start.update({ x: [...b.x, ...a.x], y: [...b.y, ...a.y] }).predict([1.5, 4]),
  );
  expectClose(
    summary(
      load(save(start.update(a)), { methods: [sfr] })
        .update(b)
        .predict([1.5, 4]),
    ),
    together,
    1e-9,
  );
});

test("logistic regression at its mode gives the Laplace posterior", async () => {
  const data = { x: [-2, -1, 0.5, 1, 3], y: [0, 1, 0, 1, 1], task: "classification" };
  const loss = ([w, b]) => {
    const f = T.add(T.mul(T.tensor(data.x), w), b);
    return T.add(
      T.sum(T.sub(T.softplus(f), T.mul(f, T.tensor(data.y)))),
      T.add(T.square(w), T.square(b)),
    );
  };
  const [w, b] = T.loop(
    500,
    (at) => T.treeMap((v, g) => T.sub(v, T.mul(g, 0.1)), at, T.grad(loss)(at)),
    [T.scalar(0), T.scalar(0)],
  );
  const shared = {
    network: line(w.item(), b.item()),
    likelihood: bernoulli(),
    priorPrecision: 2,
    predictiveSamples: 10_000,
  };
  const sparse = await sfr({ ...EXACT, ...shared, curvatureFloor: 0 }).fit(data);
  const exact = await laplace({ ...FIXED, ...shared, predictive: "sampled" }).fit(data);
  expectClose(sparse.covariance([2, -3]), exact.covariance([2, -3]), 1e-9);
  expectClose(sparse.predict([2, -3]).probabilities, exact.predict([2, -3]).probabilities, 2e-3);
});

test("the curvature seen from as many points as weights is that of the weights", () => {
  const { architecture, weights } = trainedNetwork({
    network: mlp({ hidden: [], dtype: "float64" }),
    inputShape: [1],
    outputs: 1,
    weights: line(1, 0).weights,
  });
  const x = T.tensor([[0], [1], [2]]);
  const z = T.tensor([[-1], [3]]);
  const kernel = new InducingKernel(architecture, weights, z, 1e-15);
  const { curvature } = runWorkSync(
    kernel.sumDuals(
      { likelihood: QUARTER, likelihoodParams: { logNoise: T.tensor([Math.log(0.25)]) } },
      { x, y: x },
      0,
    ),
  );
  const b = kernel.computeFeatures(kernel.linearize(T.tensor([[0], [1]])).jacobian);
  // The features (0, 1) and (1, 1) against XᵀX / 0.25 = [[20, 12], [12, 12]].
  expectClose(T.matmul(T.transpose(b, [0, 2, 1]), T.matmul(curvature, b)), [12, 24, 24, 56], 1e-9);
});

test("the kernel from layers' factors is that of the Jacobians", () => {
  const network = randomNetwork(CONVOLUTIONAL, [3, 4, 2], 3);
  const x = normal(1, [4, 3, 4, 2]);
  const factors = new InducingKernel(network.architecture, network.weights, x, 1e-8).linearize(
    x,
  ).jacobian;
  expectClose(
    tangentKernel(factors, factors),
    T.gram(T.moveAxis(jacobian(network, x), 1, 0)),
    1e-10,
  );
});

test("too many inducing points are refused before training", async () => {
  await expect(
    sfr({ inducingPoints: 5000 }).fit({ x: normal(1, [6000]), y: normal(2, [6000]) }),
  ).rejects.toThrow(/5000 × 5000.*fewer inducingPoints/);
});
