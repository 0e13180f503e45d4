import { centralDifference, expectClose } from "#testing";
import {
  bernoulli,
  categorical,
  defineMethod,
  gaussian,
  load,
  ordinal,
  poisson,
  probit,
  save,
  studentT,
} from "@fsvi/model";
import { factorizeLikelihood, runWorkSync } from "@fsvi/model/authoring";
import { rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import { exactGp } from "../src";
import { fitApproximately } from "../src/latent/approximate";
import { approximateEvidence, createSiteFitter } from "../src/latent/fit";
import oracle from "./fixtures/oracle.json";
import { asGiven, column, four, measureNll, pairKernel, plain } from "./support";

const classes = (x, y) => ({ x, y, task: "classification", classes: [-1, 1] });

test(`Laplace's method agrees with ${oracle.origin}`, async () => {
  const kernel = rbf({ variance: oracle.kernelVariance, lengthscale: oracle.lengthscales });
  const { labels, logEvidence, mode } = oracle.classification;
  const options = { ...asGiven, kernel, likelihood: bernoulli(), approximation: "laplace" };
  const posterior = await exactGp(options).fit({
    x: oracle.x,
    y: labels,
    task: "classification",
  });
  expectClose(posterior.logEvidence, logEvidence, 1e-8);
  const found = runWorkSync(
    createSiteFitter(
      factorizeLikelihood(bernoulli(), 2),
      T.oneHot(labels, 2),
      1,
      "laplace",
    )(kernel.gram(oracle.x), {}, 1e-10),
  );
  expectClose(found.mode, mode, 1e-6);
});

test.each([
  ["ep", [0], [1], -0.693147, 0.921318, [1.151174]],
  ["laplace", [0], [1], -0.712739, 0.765277, [1 / (0.5 + 0.439236)]],
  ["ep", [0, 1], [1, -1], -1.689704, 0.499492, [0.929535, 0.348188]],
])(
  "%s on a probit at %j is as by hand",
  async (approximation, x, y, logEvidence, mean, covariance) => {
    const posterior = await exactGp({ ...asGiven, kernel: pairKernel, approximation }).fit(
      classes(x, y),
    );
    expectClose(posterior.logEvidence, logEvidence, 1e-6);
    expectClose(posterior.covariance(x)[0], covariance, 1e-6);
    expectClose(
      posterior.predict([0]).probabilities[0][1],
      T.normalCdf(mean / Math.sqrt(1 + covariance[0])),
      1e-6,
    );
  },
);

test.each([
  ["laplace", [-0.471203, -0.215333]],
  ["ep", undefined],
])("the evidence of %s has the gradient of its values", (approximation, expected) => {
  const factors = factorizeLikelihood(probit(), 2);
  const y = T.oneHot([1, 0, 1, 1], 2);
  const x = column(...four.x);
  const gramAt = (logs) =>
    plain()
      .withParams({ variance: T.gather(logs, 0), lengthscale: T.gather(logs, 1) })
      .gram(x);
  const find = (logs) =>
    runWorkSync(createSiteFitter(factors, y, 1, approximation)(gramAt(logs), {}, 1e-11));
  const evidence = (logs, found = find(logs)) =>
    approximateEvidence(approximation, gramAt(logs), (f) => factors({}, f, y), found);
  const at = T.tensor([Math.log(4), 0]);
  const numeric = T.unstack(T.eye(2)).map((unit) =>
    centralDifference((h) => evidence(T.add(at, T.mul(unit, h)))),
  );
  expectClose(T.grad(evidence)(at, find(at)), expected ?? numeric, 1e-6);
});

test.each(["laplace", "ep"])(
  "under a fixed Gaussian noise %s is the exact Gaussian process",
  async (approximation) => {
    const alwaysApproximate = defineMethod({ ...exactGp.definition, fit: fitApproximately });
    const options = { ...asGiven, kernel: rbf(), likelihood: gaussian({ noiseVariance: 0.1 }) };
    const exact = await exactGp(options).fit(four);
    const approximate = await alwaysApproximate({ ...options, approximation }).fit(four);
    const summary = (p) => [
      p.logEvidence,
      p.leaveOneOut(),
      p.predict([1]).mean,
      p.predict([1]).variance,
      p.pathwise({ count: 2 })([1]),
    ];
    expectClose(summary(approximate), summary(exact), 1e-6);
  },
);

test("expectation propagation nears the true posterior of counts", async () => {
  const factors = (_, f, counts) => T.sub(T.mul(f, counts), T.exp(f));
  const y = column(3, 0);
  const { sites } = runWorkSync(
    createSiteFitter(factors, y, 1, "ep")(pairKernel.gram([0, 1]), {}, 1e-8),
  );
  const { solve } = T.factorize(
    T.addDiagonal(T.factorize(pairKernel.gram([0, 1])).inverse(), T.squeeze(sites.precision, 1)),
  );
  expectClose(solve(sites.shift), [0.624555, -0.602777], 2e-3);
});

const x = Array.from({ length: 45 }, (_, i) => i / 44);

test.each([
  ["laplace", poisson()],
  ["ep", poisson()],
  ["ep", studentT()],
])(
  "%s learns a regression under another likelihood, for two outputs (%#)",
  async (approximation, likelihood) => {
    const y = x.map((v, i) => [Math.round(10 + 30 * v) + (i % 3) - 1, 5 + (i % 3)]);
    const posterior = load(save(await exactGp({ likelihood, approximation }).fit({ x, y })), {
      methods: [exactGp],
    });
    expectClose(posterior.predict([0.1, 0.9]).mean, [13, 6, 37, 6], 0.12);
  },
);

test.each([probit(), ordinal({ thresholds: [-1, 1], deviation: 0.3 })])(
  "it learns three classes (%#)",
  async (likelihood) => {
    const posterior = await exactGp({ likelihood }).fit({
      x,
      y: x.map((v) => Math.floor(2.99 * v)),
      task: "classification",
    });
    expect(posterior.predict([0.1, 0.5, 0.9]).label).toEqual([0, 1, 2]);
  },
);

test("expectation propagation is exact for one label, however wide the prior", async () => {
  const variance = 1e4;
  const method = exactGp({ ...asGiven, kernel: rbf({ variance }), approximation: "ep" });
  const posterior = await method.fit(classes([0], [1]));
  expectClose(posterior.logEvidence, Math.log(0.5), 1e-8);
  const shrinkage = ((2 / Math.PI) * variance) / (1 + variance);
  expectClose(posterior.covariance([0])[0][0] / variance, 1 - shrinkage, 1e-6);
});

function drawClusters(count, rows, seed) {
  const y = Array.from({ length: rows }, (_, row) => row % count);
  const centers = T.mul(T.oneHot(y, count), 7);
  const inputs = T.add(centers, T.randomNormal(T.randomKey(seed), centers.shape));
  return { x: inputs, y, task: "classification" };
}

test.each([
  [2, undefined],
  [4, undefined],
  [2, bernoulli()],
])("by default it is confident about %i separable classes (%#)", async (count, likelihood) => {
  const heldOut = drawClusters(count, 100, 2);
  async function measureLogLoss(options) {
    const posterior = await exactGp(options).fit(drawClusters(count, 30 * count, 1));
    expect(posterior.diagnostics.warnings).toEqual([]);
    return measureNll(posterior, heldOut);
  }
  const logLoss = await measureLogLoss({ likelihood });
  expect(logLoss).toBeLessThan(0.05);
  expect(logLoss).toBeLessThan(
    (await measureLogLoss({ likelihood, approximation: "laplace" })) / 2,
  );
});

test("what it cannot do names what can", async () => {
  await expect(
    exactGp({ likelihood: categorical() }).fit(classes([0, 1], [1, -1])),
  ).rejects.toThrow(/use probit, or use svgp/);
  await expect(exactGp().fit({ x: T.zeros([10_001]), y: T.zeros([10_001]) })).rejects.toThrow(
    /gp-cg.*svgp/,
  );
});
