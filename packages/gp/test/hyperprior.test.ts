import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { exactGp } from "../src";

const average = (values) => values.reduce((a, b) => a + b) / values.length;

/** The target depends on two of the columns. */
function drawTable(rows, columns, seed) {
  const [inputKey, noiseKey] = T.splitKey(T.randomKey(seed));
  const x = T.randomNormal(inputKey, [rows, columns]).toArray();
  const noise = T.randomNormal(noiseKey, [rows]).toArray();
  return { x, y: x.map(([a, b], i) => a - 0.5 * b + 0.5 * noise[i]) };
}

async function scoreOnTables(method, rows, columns) {
  const { x, y } = drawTable(100, columns, 99);
  const covered = [];
  const logDensities = [];
  for (let seed = 0; seed < 8; seed++) {
    const predictive = (
      await method.fit(drawTable(rows, columns, seed), { safeguards: false })
    ).predict(x);
    const { lower, upper } = predictive.interval(0.9);
    covered.push(...y.map((value, i) => Number(lower[i] <= value && value <= upper[i])));
    logDensities.push(...predictive.logProb(y));
  }
  return { coverage: average(covered), nll: -average(logDensities) };
}

test.each([
  [15, 8],
  [11, 50],
  [30, 200],
])("on %i rows of %i columns, intervals hold only with the hyperprior", async (rows, columns) => {
  const pooled = await scoreOnTables(exactGp(), rows, columns);
  const plain = await scoreOnTables(exactGp({ hyperprior: false }), rows, columns);
  expect(pooled.coverage).toBeGreaterThan(0.8);
  expect(pooled.coverage).toBeLessThan(0.97);
  expect(plain.coverage).toBeLessThan(0.7);
  expect(pooled.nll).toBeLessThan(plain.nll);
});

test("the hyperprior pools a classifier's lengthscales too", async () => {
  const { x, y } = drawTable(30, 30, 0);
  const data = { x, y: y.map((value) => Number(value > 0)), task: "classification" };
  async function measureLengthscaleRatio(method) {
    const { lengthscale } = (await method.fit(data)).kernels[0].toJSON();
    return Math.max(...lengthscale) / Math.min(...lengthscale);
  }
  expect(await measureLengthscaleRatio(exactGp())).toBeLessThan(30);
  expect(await measureLengthscaleRatio(exactGp({ hyperprior: false }))).toBeGreaterThan(300);
});

test("a faint but exact signal is not taken for noise", async () => {
  const drawTwins = (rows, seed) => {
    const { x } = drawTable(rows, 3, seed);
    return { x: x.map(([a, b, c]) => [a, a + 0.01 * b, c]), y: x.map(([, b]) => b) };
  };
  const unseen = drawTwins(20, 1);
  const posterior = await exactGp().fit(drawTwins(60, 0));
  expectClose(posterior.predict(unseen.x).mean, unseen.y, 0.1);
});

test("many rows outweigh the hyperprior", async () => {
  const data = drawTable(400, 2, 0);
  const pooled = await exactGp().fit(data);
  const plain = await exactGp({ hyperprior: false }).fit(data);
  expectClose(pooled.noiseVariances[0] / plain.noiseVariances[0], 1, 0.02);
});

test("logEvidence leaves the hyperprior out", async () => {
  const data = drawTable(20, 3, 0);
  const { kernels, noiseVariances, logEvidence } = await exactGp().fit(data);
  const fixed = exactGp({ kernel: kernels[0], noiseVariance: noiseVariances, optimize: false });
  expectClose((await fixed.fit(data)).logEvidence, logEvidence);
});

test("a narrow hyperprior gives the inputs one lengthscale, in their own standard deviations", async () => {
  const { x, y } = drawTable(20, 2, 0);
  const mirrored = x.map(([a], i) => [a, 100 * x[19 - i][0]]);
  const { kernels } = await exactGp({ lengthscalePriorStd: 0.01 }).fit({ x: mirrored, y });
  const [first, second] = kernels[0].toJSON().lengthscale;
  expectClose(second / first / 100, 1, 0.01);
});

test.each([
  [20, {}],
  [8, { noiseVariance: 1e-8 }],
])("%i noiseless rows are interpolated with the options %o", async (rows, options) => {
  const x = T.linspace(0, 6, rows).toArray();
  const y = x.map(Math.sin);
  expectClose((await exactGp(options).fit({ x, y })).predict(x).mean, y, 1e-3);
});
