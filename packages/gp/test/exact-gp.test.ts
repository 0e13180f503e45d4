import { load, save } from "@fsvi/model";
import { conformanceChecks } from "@fsvi/model/conformance";
import * as priors from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { exactGp } from "../src";
import oracle from "./fixtures/oracle.json";

const { rbf, logEvidence } = priors;
const fixed = (kernel, noiseVariance) =>
  exactGp({ kernel, noiseVariance, optimize: false, standardize: false });
const grid = (n, end = 1) => T.linspace(0, end, n).toArray();

describe("conformance", () => test.each(conformanceChecks(exactGp()))("$name", ({ run }) => run()));

const oracleData = { x: oracle.x, y: oracle.y };

describe.each(oracle.regression)(`$kernel against ${oracle.origin}`, (expected) => {
  const kernel = priors[expected.kernel]({
    variance: oracle.kernelVariance,
    lengthscale: oracle.lengthscales,
  });

  test("evidence, mean and covariance", async () => {
    const posterior = await fixed(kernel, oracle.noiseVariance).fit(oracleData);
    const p = posterior.predict(oracle.xTest);
    const variances = expected.latentCovariance.map((row, i) => row[i]);
    expectClose(posterior.logEvidence, expected.logEvidence, 1e-10);
    expectClose(p.mean, expected.mean, 1e-10);
    expectClose(p.epistemicVariance, variances, 1e-10);
    expectClose(
      p.variance,
      variances.map((v) => v + oracle.noiseVariance),
      1e-10,
    );
    expectClose(posterior.covariance(oracle.xTest), expected.latentCovariance, 1e-10);
  });

  test("the gradient of the evidence", () => {
    const evidence = ([params, logNoise]) =>
      logEvidence(
        kernel.withParams(params).gram(oracle.x),
        T.reshape(T.tensor(oracle.y), [-1, 1]),
        T.exp(logNoise),
      );
    const gradient = T.grad(evidence)([kernel.params(), T.log(oracle.noiseVariance)]);
    expectClose(
      T.treeLeaves(gradient).map((g) => g.toArray()),
      expected.gradient,
      1e-10,
    );
  });

  test("optimising reaches a maximum, and reports it in the user's units", async () => {
    const data = { x: oracle.x.map(([a, b]) => [100 * a, b]), y: oracle.y.map((y) => 50 * y) };
    const best = await exactGp({
      kernel: priors[expected.kernel](),
      standardize: false,
      hyperprior: false,
    }).fit(data);
    const found = best.kernels[0];
    const noise = best.noiseVariances[0];
    expectClose((await fixed(found, noise).fit(data)).logEvidence, best.logEvidence);
    expect(best.logEvidence).toBeGreaterThan(expected.logEvidence - 30 * Math.log(50));
    for (const shift of [-0.05, 0.05]) {
      const nearby = found.withParams(T.treeMap((leaf) => T.add(leaf, shift), found.params()));
      expect((await fixed(nearby, noise).fit(data)).logEvidence).toBeLessThan(best.logEvidence);
    }
  });
});

test("updating in any two steps equals fitting at once, and leaves the old posterior as it was", async () => {
  const method = fixed(rbf(), 0.05);
  const whole = await method.fit(oracleData);
  const rows = (from, to) => ({ x: oracle.x.slice(from, to), y: oracle.y.slice(from, to) });
  await check(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 15 }),
      fc.integer({ min: 15, max: 30 }),
      async (a, b) => {
        const first = await method.fit(rows(0, a));
        const before = first.predict(oracle.xTest).mean;
        const updated = first.update(rows(a, b)).update(rows(b));
        expectClose(updated.logEvidence, whole.logEvidence, 1e-10);
        expectClose(updated.covariance(oracle.xTest), whole.covariance(oracle.xTest), 1e-10);
        expectClose(updated.predict(oracle.xTest).mean, whole.predict(oracle.xTest).mean, 1e-10);
        expect(load(save(updated), { methods: [exactGp] }).predict(oracle.xTest).mean).toEqual(
          updated.predict(oracle.xTest).mean,
        );
        expect(first.predict(oracle.xTest).mean).toEqual(before);
      },
    ),
    10,
  );
});

test("a loaded, standardised posterior takes new rows in the user's units", async () => {
  const posterior = load(
    save(
      await exactGp({ kernel: rbf({ lengthscale: 10 }), noiseVariance: 1e-4, optimize: false }).fit(
        { x: [100, 110], y: [5000, 5020] },
      ),
    ),
    { methods: [exactGp] },
  );
  expectClose(posterior.update({ x: [200], y: [4000] }).predict([200]).mean, 4000, 1e-5);
  expect(() => posterior.update({ x: [1, 2], y: [1] })).toThrow(/y has the shape \[1\]/);
});

test("sampled functions have the posterior's mean and covariance", async () => {
  const posterior = await fixed(rbf(), 0.05).fit(oracleData);
  const count = 20_000;
  const draws = T.sub(
    T.tensor(posterior.sampleFunctions(oracle.xTest, { count })),
    T.tensor(posterior.predict(oracle.xTest).mean),
  );
  // Variances are at most 1, so these are four standard errors.
  expectClose(T.mean(draws, 0), T.zeros([5]), 4 / Math.sqrt(count));
  expectClose(
    T.div(T.gram(T.transpose(draws)), count),
    posterior.covariance(oracle.xTest),
    4 * Math.sqrt(2 / count),
  );
});

test("duplicate inputs", async () => {
  const p = (await fixed(rbf(), 0.01).fit({ x: [[1], [1], [1], [1]], y: [1, 2, 3, 2] })).predict([
    [1],
  ]);
  expectClose([p.mean, p.epistemicVariance], [8 / 4.01, 0.01 / 4.01]);
});

test("without noise, the jitter that was needed is reported, after an update too", async () => {
  const method = fixed(rbf({ lengthscale: 10 }), 0);
  const posterior = await method.fit({ x: grid(100), y: grid(100) });
  expect(posterior.diagnostics.jitter).toBe(1e-12);
  expectClose(posterior.predict([0.5]).mean, 0.5, 1e-4);
  const single = await method.fit({ x: [0], y: [1] });
  expect([single.diagnostics.jitter, single.update({ x: [0], y: [1] }).diagnostics.jitter]).toEqual(
    [0, 1e-12],
  );
  expectClose(single.predict([0]).interval(0.9).upper, 1);
});

test("variances at close, nearly exact points are not negative", async () => {
  const x = grid(50, 0.1);
  const p = (await fixed(rbf(), 1e-10).fit({ x, y: x.map(Math.sin) })).predict(x);
  expect(p.epistemicVariance.every((v) => v >= 0 && v < 1e-9)).toBe(true);
  expect(p.interval(0.9).lower.every(Number.isFinite)).toBe(true);
});

test("a clearly negative variance is an error", async () => {
  const inconsistent = (kernel) => ({
    ...kernel,
    diagonal: (x) => T.mul(kernel.diagonal(x), 0.5),
    scaledTo: () => inconsistent(kernel),
  });
  const posterior = await fixed(inconsistent(rbf()), 0.01).fit({ x: [0], y: [1] });
  expect(() => posterior.predict([0])).toThrow(/clearly negative/);
});

test("nothing changes between 800 rows and 801", async () => {
  const at = async (n) =>
    (await fixed(rbf(), 0.01).fit({ x: grid(n, 6), y: grid(n, 6).map(Math.sin) })).predict([
      1, 3, 7,
    ]);
  const p = await at(800);
  const q = await at(801);
  expectClose([p.mean, p.variance], [q.mean, q.variance], 2e-4);
});

test("large values with a small signal need no preparation", async () => {
  const f = (x) => 1e6 + 1e4 * Math.sin(x / 100);
  const posterior = await exactGp().fit({ x: grid(40, 1000), y: grid(40, 1000).map(f) });
  expectClose(posterior.predict([123, 777]).mean, [f(123), f(777)], 1e-5);
});

test("an optimiser that was cut short says so", async () => {
  const { diagnostics } = await exactGp({ maxIterations: 1 }).fit(oracleData);
  expect(diagnostics).toMatchObject({
    converged: false,
    steps: 1,
    warnings: [expect.stringMatching(/maxIterations/)],
  });
});

test("leave-one-out scores are those of fits without each row", async () => {
  const method = fixed(rbf({ lengthscale: oracle.lengthscales }), 0.05);
  const without = async (i) =>
    (await method.fit({ x: oracle.x.toSpliced(i, 1), y: oracle.y.toSpliced(i, 1) }))
      .predict([oracle.x[i]])
      .logProb([oracle.y[i]]);
  expectClose(
    (await method.fit(oracleData)).leaveOneOut().slice(0, 3),
    await Promise.all([0, 1, 2].map(without)),
    1e-9,
  );
});

test("pathwise functions have the posterior's moments, and stay the same functions", async () => {
  const data = { x: oracle.x, y: oracle.y.map((y) => 100 + 10 * y) };
  const posterior = await exactGp({
    kernel: priors.matern32({ lengthscale: 1 }),
    optimize: false,
  }).fit(data);
  const paths = posterior.pathwise({ count: 2000, features: 5000 });
  const { mean, epistemicVariance } = posterior.predict(oracle.xTest);
  const scores = T.div(
    T.sub(T.tensor(paths(oracle.xTest)), T.tensor(mean)),
    T.sqrt(T.tensor(epistemicVariance)),
  );
  expectClose(
    [T.mean(scores, 0).toArray(), T.mean(T.square(scores), 0).toArray()],
    [Array(5).fill(0), Array(5).fill(1)],
    0.15,
  );
  expectClose(
    paths([oracle.xTest[3]]),
    paths(oracle.xTest).map((f) => f[3]),
  );
  const rough = await exactGp({ kernel: priors.white(), optimize: false }).fit(data);
  expect(() => rough.pathwise()).toThrow(/random features/);
});
