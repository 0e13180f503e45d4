import { expectClose } from "#testing";
import { gaussian, load, poisson, save } from "@fsvi/model";
import { rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { describe, expect, test } from "vitest";
import { dvip, exactGp, gpCg, nngp, rfDgp, sparseMarginals, whitenedKl } from "../src";
import approximated from "./fixtures/gaussian-sites-1.json";
import { column, four } from "./support";

const x = Array.from({ length: 12 }, (_, i) => i / 2);
const y = x.map((t, i) => [7 * Math.sin(t) + Math.sin(i * i), 0.3 * t + 0.1 * Math.cos(i * i)]);

async function summarizeFit(options) {
  const posterior = await exactGp({ maxIterations: 10, ...options }).fit({ x, y });
  const { mean, variance } = posterior.predict([1.2, 9]);
  const updated = posterior.update({ x: [9], y: [[1, 2]] });
  return [mean, variance, posterior.logEvidence, posterior.noiseVariances, updated.logEvidence];
}

const rename = (likelihood) => ({ ...likelihood, toJSON: () => ({ type: "custom" }) });

describe.each([true, false])("exactGp with optimize %s", (optimize) => {
  test.each([[0.1], [[0.7, 0.03]]])(
    "a Gaussian likelihood's noise variance %j is the option noiseVariance",
    async (noiseVariance) => {
      const likelihood = gaussian({ noiseVariance });
      const expected = await summarizeFit({ optimize, noiseVariance });
      expect(await summarizeFit({ optimize, likelihood })).toEqual(expected);
      expect(await summarizeFit({ optimize, likelihood, noiseVariance })).toEqual(expected);
      expect(await summarizeFit({ optimize, likelihood: gaussian(), noiseVariance })).toEqual(
        expected,
      );
      expectClose(await summarizeFit({ optimize, likelihood: rename(likelihood) }), expected, 1e-8);
    },
  );

  test("a Gaussian likelihood that learns its noise is the default, under any name", async () => {
    const expected = await summarizeFit({ optimize });
    for (const likelihood of [gaussian(), gaussian({ inputDependent: false }), rename(gaussian())])
      expect(await summarizeFit({ optimize, likelihood })).toEqual(expected);
  });

  test("it warns if it fits a noise variance that the likelihood fixes", async () => {
    const likelihood = gaussian({ noiseVariance: 0.1 });
    const { diagnostics } = await exactGp({ optimize, likelihood }).fit(four);
    expect(diagnostics.warnings.some((text) => /only the start/.test(text))).toBe(optimize);
  });
});

test("optimizeNoise: false fits the kernel under the given noise", async () => {
  const x = Array.from({ length: 20 }, (_, i) => i / 3);
  const data = { x, y: x.map(Math.sin) };
  const fit = (options) => exactGp({ noiseVariance: 0.1, ...options }).fit(data);
  const held = await fit({ optimizeNoise: false });
  const { variance, epistemicVariance } = held.predict([1]);
  expectClose(variance[0] - epistemicVariance[0], 0.1);
  expect(held.logEvidence).toBeGreaterThan((await fit({ optimize: false })).logEvidence);
  expect(held.diagnostics.warnings).toEqual([]);
  await expect(exactGp({ optimizeNoise: false }).fit(data)).rejects.toThrow(/must be given/);
});

test.each([
  [gaussian({ noiseVariance: 0.2 }), /noiseVariance is 0.1, but the likelihood's is 0.2/],
  [poisson(), /noiseVariance is for regression with Gaussian noise/],
])("a noiseVariance that the likelihood contradicts is refused (%#)", (likelihood, message) =>
  expect(exactGp({ likelihood, noiseVariance: 0.1 }).fit({ x: [0, 1], y: [1, 2] })).rejects.toThrow(
    message,
  ),
);

test("a file that holds Gaussian noise as sites loads and predicts the same", () => {
  const bytes = Buffer.from(approximated.base64, "base64");
  const posterior = load(save(load(bytes, { methods: [exactGp] })), { methods: [exactGp] });
  const { mean, variance } = posterior.predict(approximated.x);
  expectClose(
    [mean, variance, posterior.logEvidence],
    [approximated.mean, approximated.variance, approximated.logEvidence],
    1e-10,
  );
});

describe("gpCg", () => {
  const options = { kernel: rbf(), optimizeRows: 6, steps: 2 };
  const data = { x, y: y.map(([first]) => first) };
  async function fitNoise(likelihood) {
    const posterior = await gpCg({ ...options, likelihood }).fit(data);
    const { variance, epistemicVariance } = posterior.predict([1]);
    return variance[0] - epistemicVariance[0];
  }

  test("keeps a fixed noise fixed, whatever the likelihood is called", async () => {
    expectClose(await fitNoise(rename(gaussian({ noiseVariance: 0.5 }))), 0.5);
  });

  test("takes a Gaussian likelihood with other parameters", async () => {
    const base = gaussian();
    const toBase = ({ spread }) => ({ logNoise: spread });
    const likelihood = {
      ...base,
      init: (targets, scale) => ({ spread: base.init(targets, scale).logNoise }),
      law: (params, f) => base.law(toBase(params), f),
      noiseVariance: (params) => base.noiseVariance(toBase(params)),
    };
    expect(await fitNoise(likelihood)).toBeGreaterThan(0);
  });
});

const oneDesign = { activations: ["erf"], depths: [1], weightVariances: [1], biasVariances: [1] };

test.each([
  ["rank", gpCg({ optimize: false, preconditioner: "none", rank: 2 })],
  ["temperature", nngp({ ...oneDesign, temperature: 2 })],
  ["probabilities", nngp({ ...oneDesign, probabilities: "softmax" })],
  ["order", rfDgp({ steps: 1, features: 2, order: 2 })],
  ["width", dvip({ steps: 1, functions: 2, layers: 1, width: 2 })],
])("%s gives a warning where it has no effect", async (option, method) => {
  const { diagnostics } = await method.fit(four);
  expect(diagnostics.warnings).toContainEqual(expect.stringMatching(`${option} has no effect`));
});

test.each([NaN, -0.1, Infinity, undefined])("sparseMarginals refuses the ridge %s", (ridge) => {
  const q = { points: column(0), mean: column(1) };
  expect(() => sparseMarginals(rbf(), q, column(1), ridge)).toThrow(/ridge must be/);
});

test("whitenedKl refuses a root that does not fit the mean", () => {
  expect(() => whitenedKl({ mean: T.zeros([3, 2]), root: T.eye(3) })).toThrow(T.ShapeError);
});
