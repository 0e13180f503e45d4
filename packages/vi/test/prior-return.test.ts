import { gaussian, load, mlp, save } from "@fsvi/model";
import { defineKernel } from "@fsvi/model/authoring";
import { gpPrior, matern52, periodic, rbf, sum, white } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { describe, expect, test } from "vitest";
import { expectClose } from "#testing";
import { fbnn, fsvi, gfsvi } from "../src";

const OWN = { safeguards: false };
const drawNormals = (seed, count) => T.randomNormal(T.randomKey(seed), [count]).toArray();
const average = (values) => values.reduce((a, b) => a + b) / values.length;

/** A chirp on [0, 10], with nothing between 4 and 6.5. */
const times = Array.from({ length: 160 }, (_, i) => i / 16).filter((t) => t < 4 || t > 6.5);
const noise = drawNormals(1, times.length);
const chirp = {
  x: times,
  y: times.map((t, i) => 20 + 3 * Math.sin(t + t ** 2 / 20) + 0.4 * noise[i]),
};

/** The exact posterior under a kernel, by dense algebra. */
function conditionExactly(kernel, noiseVariance, { x, y }, at) {
  const center = average(y);
  const covariance = T.factorize(T.addDiagonal(kernel.gram(x), noiseVariance));
  const weights = covariance.solve(kernel.gram(x, at));
  const explained = T.sum(T.mul(weights, kernel.gram(x, at)), 0);
  return {
    mean: T.add(T.matmul(T.sub(T.tensor(y), center), weights), center).toArray(),
    deviation: T.sqrt(T.sub(kernel.diagonal(at), explained)).toArray(),
  };
}

describe.each([fsvi({ steps: 3000 }), gfsvi({ steps: 1500 }), fbnn({ steps: 1000 })])(
  "$name",
  (method) => {
    test("is about as unsure as the exact process in a gap and far away, where its mean is the prior's", async () => {
      const posterior = await method.fit(chirp, OWN);
      const [{ variance, lengthscale }] = posterior.diagnostics.priorKernels;
      const at = [4.5, 5.25, 6, 11, 13, -3, 100];
      const exact = conditionExactly(matern52({ variance, lengthscale }), 0.16, chirp, at);
      const { mean, epistemicVariance } = posterior.predict(at);
      at.forEach((_, i) => {
        const ratio = Math.sqrt(epistemicVariance[i]) / exact.deviation[i];
        expect(ratio).toBeGreaterThan(0.6);
        expect(ratio).toBeLessThan(1.7);
        expect(Math.abs(mean[i] - exact.mean[i])).toBeLessThan(exact.deviation[i]);
      });
      expectClose(mean.at(-1), average(chirp.y), 1e-6);
    });

    test("is sure of two rings, and unsure far from them", async () => {
      const jitter = drawNormals(2, 160);
      const toPoint = (radius, angle) => [radius * Math.cos(angle), radius * Math.sin(angle)];
      const y = jitter.map((_, i) => i % 2);
      const x = y.map((ring, i) => toPoint(1 + ring + 0.1 * jitter[i], i));
      const posterior = await method.fit({ x, y, task: "classification" }, OWN);
      const measureConfidence = (radius) => {
        const points = Array.from({ length: 12 }, (_, i) => toPoint(radius, i / 2));
        return posterior.predict(points).probabilities.map((row) => Math.max(...row));
      };
      expect(average([1, 2].flatMap(measureConfidence))).toBeGreaterThan(0.9);
      expect(Math.max(...[10, 30, 1000].flatMap(measureConfidence))).toBeLessThan(0.65);
    });
  },
);

const quick = { steps: 300, network: mlp({ hidden: [20] }), validationFraction: 0 };
const fixedPrior = (kernel) => gpPrior(kernel, { optimize: false });

test("outside the data it is the prior given the network's values, and drawn functions agree", async () => {
  const kernel = sum(
    rbf({ variance: 2, lengthscale: 3 }),
    periodic({ variance: 4, lengthscale: 1, period: 5 }),
  );
  const options = {
    ...quick,
    prior: fixedPrior(kernel),
    likelihood: gaussian({ noiseVariance: 0.16 }),
  };
  const network = await gfsvi({ ...options, referencePoints: 0 }).fit(chirp);
  const posterior = await gfsvi(options).fit(chirp);
  const at = [25, 26, 31];
  // The prior is centred on the targets' mean, and not on that of the network's values.
  const values = network.predict(times).mean.map((value) => value - average(chirp.y));
  const covariance = T.factorize(T.addDiagonal(kernel.gram(times), 0.16));
  const mean = T.matmul(kernel.gram(at, times), covariance.solve(T.tensor(values)));
  const { deviation } = conditionExactly(kernel, 0.16, chirp, at);

  const predictive = posterior.predict(at);
  expectClose(predictive.mean, T.add(mean, average(chirp.y)), 1e-5);
  expectClose(predictive.epistemicVariance.map(Math.sqrt), deviation, 1e-5);
  const draws = T.tensor(posterior.sampleFunctions(at, { count: 2000, seed: 0 }));
  const errors = T.div(T.sub(draws, T.tensor(predictive.mean)), T.tensor(deviation));
  expectClose(T.mean(errors, 0), [0, 0, 0], 0.1, 1);
  expectClose(T.mean(T.square(errors), 0), [1, 1, 1], 0.2);
  // It loads as a plain network does, with no method named.
  expect(load(save(posterior)).predict(at).variance).toEqual(predictive.variance);
});

test("among the data the network predicts as it would alone", async () => {
  const [network, posterior] = await Promise.all(
    [0, 500].map((referencePoints) => gfsvi({ ...quick, referencePoints }).fit(chirp, OWN)),
  );
  expectClose(posterior.predict([2, 8]).mean, network.predict([2, 8]).mean, 1e-6);
  expectClose(posterior.predict([2, 8]).variance, network.predict([2, 8]).variance, 1e-6);
});

test("a few rows apart from the rest are among the reference points", async () => {
  const x = [...Array.from({ length: 1000 }, (_, i) => i / 1000), 5, 5.01, 5.02];
  const y = x.map((t) => Math.sin(3 * t));
  const prior = fixedPrior(rbf({ variance: 1, lengthscale: 0.5 }));
  const likelihood = gaussian({ noiseVariance: 0.01 });
  const posterior = await gfsvi({ ...quick, prior, likelihood, referencePoints: 20 }).fit({ x, y });
  const [seen, unseen] = posterior.predict([5.01, 3]).epistemicVariance;
  expect(seen).toBeLessThan(0.1);
  expect(unseen).toBeGreaterThan(0.9);
});

const ownKernel = defineKernel({
  type: "flat",
  hyperparameters: {},
  gram: (a, b) => T.ones([a.shape[0], b.shape[0]]),
  features: (a, _, count, key) => T.broadcastTo(T.randomNormal(key, [count]), [a.shape[0], count]),
});

test.each([
  ["a kernel of one's own", ownKernel()],
  ["a kernel without random features", sum(rbf(), white())],
])("under %s the network predicts everywhere, and loads without parts", async (_, kernel) => {
  const [network, posterior] = await Promise.all(
    [0, 500].map((referencePoints) =>
      gfsvi({ ...quick, steps: 5, prior: fixedPrior(kernel), referencePoints }).fit(chirp, OWN),
    ),
  );
  expect(load(save(posterior)).predict([50]).mean).toEqual(network.predict([50]).mean);
});

test("the paper's preset gives its settings, and yields to those that are given", () => {
  expect(gfsvi({ preset: "paper", contextPoints: 7 }).options).toMatchObject({
    gamma: 1e-10,
    variances: "free",
    referencePoints: 0,
    contextPoints: 7,
  });
});
