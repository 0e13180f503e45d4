import { adam, gaussian, mlp } from "@fsvi/model";
import { linearize } from "@fsvi/model/authoring";
import { pointsContext } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { getVariances } from "../src/mean-field/distribution";
import { fsvi, functionSpaceKl, mfvi, weightKl } from "../src";
import { approximateOutputs } from "../src/divergences/function-space";
import { estimateSupremum } from "../src/function-space/fsvi";
import {
  column,
  expectGradient,
  key,
  line,
  lineGaussian,
  lineQ,
  net,
  points,
  randomGaussian,
} from "./support";

const VARIANTS = ["sampled-features", "last-layer", "full"];

describe.each(VARIANTS)("%s", (variant) => {
  const kl = (q, prior, x, options) =>
    functionSpaceKl(net, q, prior, x, key, { variant, jitter: 1e-6, ...options });

  test("for a linear model it is the weight-space KL, once the context pins both weights", () => {
    const at = (x) =>
      functionSpaceKl(line, lineQ, lineGaussian([0, 0], [1, 1]), column(x), key, {
        variant,
        jitter: 1e-10,
      });
    expectClose(weightKl(lineQ, 1), 2.072585, 5e-7);
    expectClose(at([0, 1]), 2.072585, 5e-7);
    expectClose(at([0]), 1.629438, 5e-7);
    // Here the jitter holds up two null directions, and rounding shows at 1e-16 / 1e-10.
    expectClose(at([-1, 0, 1, 2]), 2.072585, 1e-5);
  });

  test.each(["prior", "posterior"])(
    "it is 0 from a distribution to itself, expanded at the %s",
    (linearizePriorAt) => {
      expectClose(
        kl(randomGaussian(1), randomGaussian(1), points(3), { linearizePriorAt }),
        0,
        1e-9,
      );
    },
  );

  test.each(["prior", "posterior"])(
    "its gradient matches finite differences, expanded at the %s",
    (linearizePriorAt) => {
      const prior = randomGaussian(2, 0);
      const x = points(3);
      expectGradient((q) => kl(q, prior, x, { linearizePriorAt, jitter: 1e-3 }), randomGaussian(1));
    },
  );

  test("repeated context points leave it and its gradient finite", () => {
    const [value, gradient] = T.valueAndGrad((q) =>
      kl(q, randomGaussian(2), T.gather(points(2), [0, 0, 1, 1])),
    )(randomGaussian(1));
    expect(
      [value, ...T.treeLeaves(gradient)].every((leaf) => leaf.data().every(Number.isFinite)),
    ).toBe(true);
  });
});

/** Blocks laid along the diagonal of one matrix. */
const blockDiagonal = (blocks) => {
  const [count, size] = blocks.shape;
  return T.reshape(T.mul(T.expandDims(blocks, 2), T.reshape(T.eye(count), [count, 1, count, 1])), [
    count * size,
    -1,
  ]);
};

test("over many draws, the last-layer variant has the covariance of the full one", () => {
  const q = randomGaussian(1);
  const x = points(3);
  const count = 80_000;
  const means = T.vmap((k) => T.reshape(approximateOutputs("last-layer", net, q, x, k).mean, [-1]))(
    T.splitKeys(key, count),
  );
  const hidden = T.div(T.gram(T.transpose(T.sub(means, T.mean(means, 0)))), count);
  const total = T.add(
    hidden,
    blockDiagonal(approximateOutputs("last-layer", net, q, x, key).covariance),
  );
  const standardError = T.max(hidden).item() * Math.sqrt(2 / count);
  expectClose(
    total,
    linearize(net, q.mean, x).jointCovariance(getVariances(q)),
    4 * standardError,
    1,
  );
  expect(standardError).toBeLessThan(0.005);
});

test("with deterministic hidden layers, the three variants are one Gaussian", () => {
  const q = randomGaussian(1, -800);
  q.logVariance = { ...q.logVariance, dense2: randomGaussian(2).logVariance.dense2 };
  const [sampled, last, full] = VARIANTS.map((variant) =>
    approximateOutputs(variant, net, q, points(3), key),
  );
  for (const { mean, covariance } of [sampled, last]) {
    expectClose(mean, full.mean);
    expectClose(blockDiagonal(covariance), full.covariance);
  }
});

test.each(VARIANTS)("%s adds a process's covariance to each output of the prior", (variant) => {
  const x = points(3);
  const q = randomGaussian(1, -40);
  const prior = randomGaussian(2, -40);
  const addedCovariance = T.stack([T.addDiagonal(T.ones([3, 3]), 1), T.eye(3)]);
  // Both networks are all but certain, so each output's KL is that of N(a, I) from N(b, K + I).
  const gaps = T.transpose(T.sub(net.apply(q.mean, x), net.apply(prior.mean, x)));
  const expected = T.unstack(gaps).map((gap, output) => {
    const covariance = T.factorize(T.addDiagonal(T.unstack(addedCovariance)[output], 1));
    const terms = [
      T.matmul(gap, covariance.solve(gap)),
      T.sum(T.diagonal(covariance.inverse())),
      covariance.logDet(),
    ];
    return (T.sum(T.stack(terms)).item() - 3) / 2;
  });
  const kl = functionSpaceKl(net, q, prior, x, key, { variant, jitter: 1, addedCovariance });
  expectClose(kl, expected[0] + expected[1], 1e-6);
});

test("the full variant grows with the context, and stays under the weight-space KL", () => {
  check(
    fc.property(fc.nat(), fc.integer({ min: 1, max: 5 }), (seed, count) => {
      const q = randomGaussian(seed);
      const x = points(count + 1, seed);
      const prior = {
        mean: T.treeMap(T.zerosLike, q.mean),
        logVariance: T.treeMap(T.zerosLike, q.mean),
      };
      const at = (rows) =>
        functionSpaceKl(net, q, prior, T.slice(x, 0, rows), key, {
          variant: "full",
          jitter: 1e-10,
          linearizePriorAt: "posterior",
        }).item();
      expect(at(count + 1)).toBeGreaterThan(at(count));
      expect(at(count + 1)).toBeLessThan(weightKl(q, 1).item());
    }),
    10,
  );
});

test("of three context sets, the largest gives both the value and the gradient", () => {
  const q = randomGaussian(1);
  const prior = randomGaussian(2);
  const klAt = (weights) => (k) =>
    functionSpaceKl(net, weights, prior, T.randomNormal(k, [3, 2]), key, {
      variant: "sampled-features",
      jitter: 1e-3,
    });
  const each = T.splitKey(key, 3).map((k) => T.valueAndGrad((weights) => klAt(weights)(k))(q));
  const largest = each.reduce((a, b) => (a[0].item() > b[0].item() ? a : b));
  const together = T.valueAndGrad((weights) => estimateSupremum(klAt(weights), 3, key))(q);
  expectClose(
    T.treeLeaves(together).map((x) => x.toArray()),
    T.treeLeaves(largest).map((x) => x.toArray()),
    1e-9,
  );
});

describe.each([8, 3])("conjugate regression in batches of %i", (batchSize) => {
  const x = T.linspace(-1, 2, 8);
  const y = T.add(T.mul(x, 0.7), T.cos(T.mul(x, 5)));
  const features = T.stack([x, T.ones([8])]);
  const precision = T.addDiagonal(T.div(T.gram(features), 0.5), 1 / 0.3);
  const shared = {
    network: mlp({ hidden: [], dtype: "float64" }),
    likelihood: gaussian({ noiseVariance: 0.5 }),
    optimizer: adam({ learningRate: 0.05 }),
    ...{
      priorVariance: 0.3,
      standardize: false,
      batchSize,
      steps: 2000,
      trainingSamples: 64,
      predictiveSamples: 10_000,
    },
  };
  const context = {
    context: pointsContext({ points: [0, 1] }),
    contextPoints: 2,
    priorMean: "zero",
    jitter: 1e-10,
  };

  test.each([
    ["mfvi", mfvi(shared)],
    ...VARIANTS.map((variant) => [variant, fsvi({ ...shared, ...context, variant })]),
  ])("%s reaches the best mean-field Gaussian", async (_, method) => {
    const [w, b] = T.factorize(precision)
      .solve(T.div(T.matmul(features, y), 0.5))
      .toArray();
    const [sw, sb] = T.div(1, T.diagonal(precision)).toArray();
    const p = (await method.fit({ x, y })).predict([0, 3]);
    // 10,000 draws leave a standard error of 0.006 in the means and 1.4% in the variances.
    expectClose(p.mean, [b, 3 * w + b], 0.025);
    expectClose(p.epistemicVariance, [sb, 9 * sw + sb], 0.06, 0);
  });
});
