import { exactGp } from "@fsvi/gp";
import { gaussian, load, save } from "@fsvi/model";
import { conformanceChecks } from "@fsvi/model/conformance";
import { mul } from "@fsvi/tensor-core";
import { bars, expectClose } from "#testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { auto } from "../src";
import { METHODS } from "../src/plan";

const gp = { name: "process", method: "gp", options: { maxIterations: 20 }, refit: true };
const networks = (name, options) => ({
  name,
  method: "ensemble",
  options: { network: { type: "mlp", hidden: [16] }, steps: 300, members: 1, ...options },
});
const twoFoldPlan = (...candidates) => ({ folds: 2, scoredFolds: 2, candidates });
const average = (values) => values.reduce((a, b) => a + b) / values.length;

const x = Array.from({ length: 60 }, (_, i) => [i / 10, Math.cos(7 * i)]);
const noise = x.map((_, i) => Math.sin(i * i));
const y = x.map(([t], i) => 50 * Math.sin(t) + 5 * noise[i]);

describe("conformance", () => {
  // The checks fit as little as one row, which a plan with folds rightly refuses.
  const stack = auto({ plan: twoFoldPlan(gp, networks("networks")) });
  const small = auto();
  const method = {
    ...stack,
    fit: (data, options) => (data.y.length > 10 ? stack : small).fit(data, options),
  };
  test.each(conformanceChecks(method))("$name", ({ run }) => run());
});

test("a stack of one Gaussian process is that Gaussian process", async () => {
  const posterior = await auto({
    plan: { version: 2, folds: 2, scoredFolds: 0, candidates: [gp] },
  }).fit({
    x,
    y,
  });
  const [p, q] = [posterior, await exactGp(gp.options).fit({ x, y })].map((fitted) =>
    fitted.predict([
      [2.05, 0],
      [9, 0],
    ]),
  );
  for (const read of [
    (predictive) => predictive.mean,
    (predictive) => predictive.epistemicVariance,
    (predictive) => predictive.quantile(0.2),
  ])
    expectClose(read(p), read(q), 1e-6);
});

test("a useless candidate is dropped and a diverging one reported, and neither changes the rest", async () => {
  const wild = networks("wild", { optimizer: { type: "sgd", learningRate: 1e6 } });
  const posterior = await auto({
    plan: twoFoldPlan(networks("untrained", { steps: 1 }), wild, gp),
  }).fit({ x, y });
  expect(posterior.candidates.map(({ name, weight }) => [name, weight])).toEqual([
    ["untrained", 0],
    ["process", 1],
  ]);
  expect(posterior.candidates[1].nll).toBeCloseTo(posterior.heldOutNll, 12);
  // The noise has a deviation of 3.5, and so an entropy of 2.7 were it Gaussian.
  expect(Math.abs(posterior.heldOutNll - 2.9)).toBeLessThan(0.4);
  expect(posterior.diagnostics.warnings).toEqual([
    expect.stringMatching(/Left out wild: Training diverged/),
  ]);
  const alone = await auto({ plan: twoFoldPlan(gp) }).fit({ x, y });
  expect(posterior.predict(x).variance).toEqual(alone.predict(x).variance);
  await expect(auto({ plan: twoFoldPlan(wild) }).fit({ x, y })).rejects.toThrow(/diverged/);
});

test("drawn functions have the mean and epistemic variance of the predictive", async () => {
  const posterior = await auto({ plan: twoFoldPlan(gp, networks("networks", { members: 2 })) }).fit(
    { x, y },
  );
  const far = [[6.6, 0]];
  const count = 4000;
  const { mean, epistemicVariance } = posterior.predict(far);
  const draws = posterior.sampleFunctions(far, { count }).flat();
  const squares = draws.map((f) => (f - mean[0]) ** 2);
  const error = (values) =>
    Math.sqrt(average(values.map((value) => (value - average(values)) ** 2)) / count);
  expect(Math.abs(average(draws) - mean[0])).toBeLessThan(4 * error(draws));
  expect(Math.abs(average(squares) - epistemicVariance[0])).toBeLessThan(4 * error(squares));
});

test("duplicate rows change nothing, though they make a plain Gaussian process overconfident", async () => {
  const once = { x, y: noise };
  const thrice = { x: [...x, ...x, ...x], y: [...noise, ...noise, ...noise] };
  const sharpness = (posterior) => average(posterior.predict(x).logProb(noise));
  const method = auto({ plan: twoFoldPlan(gp) });
  const copied = await method.fit(thrice);
  expect(copied.diagnostics.warnings).toEqual([expect.stringMatching(/leaves out 120/)]);
  expect(sharpness(copied)).toBeCloseTo(sharpness(await method.fit(once)), 3);
  expect(sharpness(await exactGp().fit(thrice))).toBeGreaterThan(sharpness(copied) + 3);
});

test("a whole-number target never has a density above 1", async () => {
  const whole = x.map((_, i) => i);
  const posterior = await auto({ plan: twoFoldPlan(gp) }).fit({ x, y: whole });
  const densities = posterior.predict(x).logProb(whole);
  expect(Math.max(...densities)).toBeLessThan(1e-9);
  expect(Math.min(...densities)).toBeGreaterThan(-0.1);
});

test("a slow machine leaves candidates out and says so, and the saved plan gives that model again", async () => {
  const now = performance.now.bind(performance);
  let late = 0;
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now() + late);
  const first = await auto({ budget: 4 }).fit(
    { x, y },
    { seed: 3, onProgress: () => (late = 1e6) },
  );
  clock.mockRestore();
  expect(first.candidates).toHaveLength(1);
  expect(first.diagnostics.warnings[0]).toMatch(/Left out .*no time/);

  const { plan } = load(save(first), { methods: [auto] });
  const again = await auto({ plan }).fit({ x, y }, { seed: 3 });
  expect(again.predict(x).variance).toEqual(first.predict(x).variance);
});

test("it takes images", async () => {
  const posterior = await auto({ budget: 1 }).fit(bars(120));
  const unseen = bars(40, 2);
  expect(
    posterior.predict(unseen.x).label.filter((label, i) => label === unseen.y[i]).length,
  ).toBeGreaterThan(32);
});

test("a bad plan is named", async () => {
  expect(() => auto({ plan: twoFoldPlan(networks("a", { stpes: 1 })) })).toThrow(
    /unknown option "stpes"/,
  );
  expect(() => auto({ budget: 0 })).toThrow(/budget/);
  await expect(auto({ plan: twoFoldPlan(gp) }).fit({ x: [1], y: [1] })).rejects.toThrow(
    /2 folds, but there are 1 distinct/,
  );
});

test("a candidate whose held-out density is NaN is left out", async () => {
  const ensemble = METHODS.ensemble;
  const likelihood = gaussian({ inputDependent: true });
  // Training passes tensors of n × latents, and scoring adds an axis of components.
  const law = (params, f) => likelihood.law(params, f.rank > 2 ? mul(f, NaN) : f);
  const spy = vi
    .spyOn(METHODS, "ensemble")
    .mockImplementation((options) => ensemble({ ...options, likelihood: { ...likelihood, law } }));
  onTestFinished(() => spy.mockRestore());
  const broken = networks("broken", { steps: 2, validationFraction: 0 });
  const posterior = await auto({ plan: twoFoldPlan(gp, broken) }).fit({ x, y });
  expect(posterior.diagnostics.warnings).toEqual([
    "Left out broken: The log density of a held-out row is not finite.",
  ]);
});
