import { gaussian, mlp, sgd, trainedNetwork } from "@fsvi/model";
import { gpPrior, networkPrior, pointsContext, rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { centralDifference, check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { fSvgd, particleDirections, svgd } from "../src";
import { median } from "../src/common/median";
import { priorEnergy } from "../src/particles/f-svgd";
import { computeParticleKernel } from "../src/particles/flows";
import { computeFeatureKernelDirections } from "../src/particles/svgd";
import { applyMembers } from "../src/common/members";
import { column, key, line, net, points } from "./support";

const runFlow = (flow, start, score, steps, options) =>
  T.loop(steps, (z) => T.add(z, T.mul(particleDirections(flow, z, score(z), options), 0.1)), start);

test.each([
  ["svgd", [-0.426572, -0.356715, -0.943779], 0.634318],
  ["w-sgld", [-0.772827, -0.668331, -2.558841], 0.697479],
  ["pi-sgld", [-1.199399, -1.025046, -3.50262], 0.677336],
  ["gfsf", [-1.315612, 0.111049, -2.831751], 0.634318],
])(
  "%s has its values by hand, holds two particles apart, and leaves one alone",
  (flow, expected, apart) => {
    const z = column([0, 1, 3]);
    expectClose(particleDirections(flow, z, T.neg(z), { bandwidth: 2 }), expected, 2e-6);
    expectClose(
      runFlow(flow, column([-0.1, 2]), T.neg, 1000, { bandwidth: 1 }),
      [-apart, apart],
      1e-6,
    );
    expectClose(particleDirections(flow, column([3]), column([5])), [flow === "pi-sgld" ? 10 : 5]);
  },
);

test("the median is that of sorting", () =>
  check(
    fc.property(fc.array(fc.nat(1000), { minLength: 1, maxLength: 30 }), (values) =>
      expectClose(
        median(T.tensor(values), 40),
        values.toSorted((a, b) => a - b)[values.length >> 1],
        1e-8,
      ),
    ),
    20,
  ));

test("the repulsions of w-sgld cancel, so its mean is the Gaussian process's", () => {
  const prior = { covariance: (x) => T.expandDims(rbf().gram(x), 0) };
  const y = T.tensor([1, -1]);
  const logPosterior = (f) =>
    T.sub(
      T.mul(T.sum(T.square(T.sub(f, y))), -2),
      priorEnergy(prior, T.expandDims(f, -1), column([0, 1]), { jitter: 0 }, key),
    );
  expectClose(
    T.mean(runFlow("w-sgld", points(5), T.grad(logPosterior), 500), 0),
    [0.611481, -0.611481],
    1e-6,
  );
});

test("f-svgd reaches that mean through networks", async () => {
  const method = fSvgd({
    network: mlp({ hidden: [], dtype: "float64" }),
    prior: gpPrior(rbf(), { optimize: false }),
    likelihood: gaussian({ noiseVariance: 0.25 }),
    context: pointsContext({ points: [0] }),
    optimizer: sgd({ learningRate: 0.02, momentum: 0.5 }),
    ...{
      flow: "w-sgld",
      particles: 5,
      contextPoints: 1,
      priorPoints: 5,
      jitter: 1e-5,
      steps: 3000,
      standardize: false,
    },
  });
  expectClose(
    (await method.fit({ x: [0, 1], y: [1, -1] })).predict([0, 1]).mean,
    [0.611481, -0.611481],
    1e-3,
  );
});

test("a hundred particles have nearly the target's covariance", () => {
  const mean = T.tensor([1, -1]);
  const covariance = T.tensor([
    [1, 0.6],
    [0.6, 0.5],
  ]);
  const precision = T.factorize(covariance).inverse();
  const z = runFlow("svgd", points(100), (at) => T.matmul(T.sub(mean, at), precision), 3000);
  expectClose(T.mean(z, 0), mean, 1e-3);
  expectClose(
    T.div(T.div(T.gram(T.transpose(T.sub(z, mean))), 100), covariance),
    [0.94, 0.94, 0.94, 0.94],
    0.02,
  );
});

const pair = T.vmap(net.init)(T.splitKeys(key, 2));
const rows = (tree) =>
  T.concat(
    T.treeLeaves(tree).map((leaf) => T.reshape(leaf, [2, -1])),
    1,
  );

test("a direction in one particle's outputs goes through its own Jacobian alone", () => {
  const x = points(3);
  const step = T.vmap(net.init)(T.splitKeys(T.randomKey(8), 2));
  const u = T.randomNormal(key, [2, 3, 2]);
  const pulled = T.vjp((all) => applyMembers(net, all, x), pair)[1](u);
  const slopes = centralDifference((h) =>
    T.sum(
      T.mul(
        u,
        applyMembers(
          net,
          T.treeMap((w, d) => T.add(w, T.mul(d, h)), pair, step),
          x,
        ),
      ),
      [1, 2],
    ),
  );
  expectClose(T.sum(T.mul(rows(pulled), rows(step)), 1), slopes, 1e-8);
});

test("with the weights for features, a kernel on features is plain SVGD; with outputs it pushes through the other's Jacobian", () => {
  const scores = T.cos(rows(pair));
  expectClose(
    computeFeatureKernelDirections(rows, pair, scores),
    particleDirections("svgd", rows(pair), scores),
    1e-10,
  );
  const features = (all) => T.reshape(applyMembers(net, all, points(3)), [2, -1]);
  const [first] = T.unstack(features(pair));
  const { gradientScale } = computeParticleKernel(features(pair));
  const similarity = (all) =>
    T.sum(
      T.exp(T.mul(T.sum(T.square(T.sub(features(all), first)), 1), T.mul(gradientScale, -0.5))),
    );
  expectClose(
    T.unstack(computeFeatureKernelDirections(features, pair, T.zerosLike(scores)))[0],
    T.mean(rows(T.grad(similarity)(pair)), 0),
    1e-10,
  );
});

test("a linear network's prior has the score of X Xᵀ + 1", async () => {
  const prior = await networkPrior().fit({ likelihood: gaussian() }, { architecture: line });
  const x = column([-1, 2]);
  const f = T.tensor([[[1], [0.5]]]);
  const count = 100_000;
  const gradient = T.grad((at) =>
    priorEnergy(prior, at, x, { priorSamples: count, priorOutputs: 8, jitter: 0 }, key),
  )(f);
  expectClose(
    gradient,
    T.factorize(T.add(T.gram(x), 1)).solve(T.tensor([1, 0.5])),
    4 * Math.sqrt(2 / count),
  );
});

const gap = {
  x: [-1, -0.9, -0.8, -0.7, 0.7, 0.8, 0.9, 1],
  y: [0, 0.3, 0.5, 0.4, -0.4, -0.5, -0.3, 0],
};

test.each(["outputs", "activations"])("svgd learns under a kernel on %s", async (kernel) => {
  const posterior = await svgd({
    network: mlp({ hidden: [8, 8] }),
    particles: 3,
    steps: 1000,
    kernel,
    priorPrecision: 0.1,
  }).fit(gap);
  expectClose(posterior.predict(gap.x).mean, gap.y, 0.2);
  await expect(async () => svgd({ kernel, flow: "gfsf" }).fit(gap)).rejects.toThrow(
    /needs flow: "svgd"/,
  );
});

test("particles that start from one trained network separate, and the prior sees a few of many classes at a time", async () => {
  const network = mlp({ hidden: [8] });
  const trained = trainedNetwork({
    network,
    inputShape: [1],
    outputs: 1,
    weights: network.build([1], 1).init(key),
  });
  expect(
    (await fSvgd({ network: trained, steps: 300 }).fit(gap)).predict([0]).epistemicVariance[0],
  ).toBeGreaterThan(1e-4);

  const y = Array.from({ length: 60 }, (_, i) => i % 12);
  const data = { x: T.oneHot(y, 12), y, task: "classification" };
  expect(
    (await fSvgd({ network, particles: 3, steps: 400 }).fit(data)).predict(data.x).label,
  ).toEqual(y);
  await expect(fSvgd({ network, priorOutputs: 12 }).fit(data)).rejects.toThrow(
    /priorSamples must exceed the 48/,
  );
});
