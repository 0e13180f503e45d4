import { adam, gaussian, logLikelihood, mlp } from "@fsvi/model";
import { gpPrior, periodic, pointsContext, rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { drawNetwork, drawLinearized } from "../src/mean-field/distribution";
import { gfsvi, linearizedNll, regularizedKl } from "../src";
import { column, expectGradient, key, line, lineQ, net, points, randomGaussian } from "./support";

const divergence = (x, gamma, gram = rbf().gram(x)) =>
  regularizedKl(line, lineQ, column(x), T.expandDims(gram, 0), gamma);

test("the ridge is γ times the number of points", () => {
  expectClose(divergence([-1, 0, 1], 1e-2), 2.621425, 5e-7);
  expectClose(divergence([-1, 0, 1], 1e-6), 7.234984, 5e-7);
  expectClose(divergence([-1, 0, 1, -1, 0, 1], 1e-2), 2.621425, 5e-7);
});

test("as γ vanishes it is the weight-space KL under a matching prior, and diverges under another", () => {
  const x = [-1, 0, 1, 2];
  expectClose(divergence(x, 1e-9, T.add(T.gram(column(x)), 1)), 2.072585, 1e-6);
  expectClose(divergence([-1, 0, 1], 1e-10), 11.840155, 5e-7);
});

test.each([3, 1])(
  "with a free value at each input it finds the exact GP mean, in batches of %i",
  async (batchSize) => {
    // f(x) = w[x + 1]: a layer that reads one-hot inputs, so the Jacobian in its weights is I. Its bias is unused.
    const linear = mlp({ hidden: [], dtype: "float64" }).build([3], 1);
    const layer = {
      ...linear.head,
      kind: "custom",
      apply: ({ weight }, input) => T.matmul(input, weight),
    };
    const architecture = {
      ...linear,
      layers: [layer],
      head: undefined,
      apply: (weights, x, { tap = (_, input, run) => run(input) } = {}) =>
        tap(layer, T.equal(x, T.tensor([-1, 0, 1])), (input) => layer.apply(weights.dense0, input)),
      applyToBatch: () => ({ statistics: {} }),
      withStatistics: () => architecture,
    };
    const table = { ...mlp(), build: () => architecture };
    const x = [-1, 0, 1];
    const posterior = await gfsvi({
      network: table,
      prior: gpPrior(rbf({ variance: 1, lengthscale: 1 }), { optimize: false }),
      likelihood: gaussian({ noiseVariance: 0.1 }),
      context: pointsContext({ points: x }),
      optimizer: adam({ learningRate: 0.03, schedule: { type: "cosine", final: 0 } }),
      ...{ contextPoints: 3, gamma: 1e-3, standardize: false, batchSize, steps: 6000 },
    }).fit({ x, y: [1, 0, -0.5] });
    expectClose(posterior.predict(x).mean, [0.878733, 0.048128, -0.466255], 1e-3);
    expectClose(posterior.predict(x).epistemicVariance, [0.081663, 0.075102, 0.081663], 1e-3);
  },
);

const likelihood = gaussian();
const noise = { logNoise: T.tensor([-1, 0]) };
const batch = { x: points(4, 1), y: points(4, 2), weights: T.full([4], 0.25), total: 4 };
const nll = (q) =>
  linearizedNll({ architecture: net, likelihood }, q, noise, batch, { samples: 1, key });

test("the closed-form likelihood is the mean over the linearised network, and not over the true one", () => {
  const q = randomGaussian(1, 0.5);
  const count = 40_000;
  const errorsOff = (draw) => {
    const values = T.vmap((k) =>
      T.neg(T.mean(logLikelihood(likelihood, noise, draw(net, q, batch.x, k), batch.y))),
    )(T.splitKeys(key, count));
    const standardError = Math.sqrt(T.mean(T.square(T.sub(values, T.mean(values)))).item() / count);
    return Math.abs(T.mean(values).item() - nll(q).item()) / standardError;
  };
  expect(errorsOff(drawLinearized)).toBeLessThan(4);
  expect(errorsOff(drawNetwork)).toBeGreaterThan(10);
});

test("the whole objective's gradient matches finite differences, with a repeated point", () => {
  const x = T.gather(points(3), [0, 1, 2, 2]);
  expectGradient(
    (q) => T.add(nll(q), regularizedKl(net, q, x, T.expandDims(rbf().gram(x), 0), 1e-3)),
    randomGaussian(1),
  );
});

const small = { network: mlp({ hidden: [16, 16] }), contextPoints: 30, validationFraction: 0 };

test("it has little uncertainty near the data, and falls back to the prior away from it", async () => {
  const x = T.linspace(-1, 1, 30).toArray();
  const prior = gpPrior(rbf({ variance: 1, lengthscale: 0.6 }), { optimize: false });
  const method = gfsvi({
    ...small,
    prior,
    likelihood: gaussian({ noiseVariance: 0.01 }),
    context: { type: "box", lower: -4, upper: 4 },
    steps: 3000,
  });
  const p = (await method.fit({ x, y: x.map((v) => Math.sin(2 * v)) })).predict([0.5, 3.5]);
  const [near, far] = p.epistemicVariance.map(Math.sqrt);
  expectClose(p.mean, [Math.sin(1), 0], 0.3);
  expect(near).toBeLessThan(0.1);
  expect(far).toBeGreaterThan(0.5);
});

test("a γ too small to factor with is raised, and that is reported", async () => {
  const prior = gpPrior(periodic({ period: 2 }), { optimize: false });
  const { diagnostics } = await gfsvi({ ...small, prior, gamma: 1e-20, steps: 20 }).fit({
    x: [0, 1, 2],
    y: [0, 1, 0],
  });
  expect(diagnostics.warnings).toEqual([expect.stringMatching(/gamma was raised from 1e-20/)]);
  expect(diagnostics.jitter).toBeGreaterThan(30e-20);
  expect(diagnostics.priorKernels).toMatchObject([{ type: "periodic", period: 2 }]);
});
