import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { defineMethod, gaussian, mlp, OptionError, weightSamples } from "../src";
import { normalLaw } from "../src/likelihoods/gaussian";
import { Mixture } from "../src/predictive/mixture";

/** A mixture of the lines f(x) = slope × x + intercept, made as an outside author would. */
function lines(members, data, likelihood) {
  const method = defineMethod({
    name: "lines",
    summary: "",
    tasks: ["regression", "classification"],
    schema: z.strictObject({ standardize: z.boolean(), likelihood: z.any().optional() }),
    async fit(problem) {
      const architecture = mlp({ hidden: [], dtype: "float64" }).build([1], problem.latents);
      const dense0 = {
        weight: T.tensor(members.map(({ slope }) => [slope])),
        bias: T.tensor(members.map(({ intercept }) => intercept)),
      };
      return {
        representation: weightSamples(architecture, { dense0 }),
        likelihoodParams: problem.likelihood.init(problem.y, problem.targets.scale),
        diagnostics: { steps: 0, lossTrace: [], warnings: [] },
      };
    },
  });
  return method({ standardize: false, likelihood }).fit(data);
}

const twoLines = () =>
  lines(
    [
      { slope: [1], intercept: [0] },
      { slope: [-1], intercept: [0] },
    ],
    { x: [0], y: [0] },
    gaussian({ noiseVariance: 1 }),
  );

test("a mixture stays a mixture", async () => {
  const p = (await twoLines()).predict([10]);
  expectClose([p.mean, p.epistemicVariance, p.variance], [0, 100, 101]);
  expectClose([p.interval(0.5).lower, p.interval(0.5).upper], [-10, 10]);
  expectClose(p.quantile(0.975), 10 + 1.6448536269514722);
  expectClose(p.logProb([0]), -50 - 0.5 * Math.log(2 * Math.PI));
});

test("quantiles invert the distribution function of any Gaussian mixture", () => {
  const between = (min, max) => fc.double({ min, max, noNaN: true });
  const components = fc.array(fc.tuple(between(-100, 100), between(1e-4, 100)), {
    minLength: 1,
    maxLength: 6,
  });
  check(
    fc.property(components, between(1e-6, 1 - 1e-6), (parts, p) => {
      const [mean, variance] = [0, 1].map((k) => T.tensor(parts.map((part) => [[part[k]]])));
      const mixture = new Mixture(normalLaw(mean, variance));
      expectClose(mixture.cdf(mixture.quantile(p)), p, 1e-9);
    }),
  );
});

test("rows past the first chunk are predicted like any other", async () => {
  const x = T.linspace(0, 5, 2500).toArray();
  const posterior = await twoLines();
  const p = posterior.predict(x);
  expectClose(
    p.epistemicVariance,
    x.map((v) => v * v),
  );
  expectClose(p.logProb(x).at(-1), posterior.predict([5]).logProb([5]));
});

test("class probabilities are averaged, and disagreement is mutual information", async () => {
  const members = [
    { slope: [50, 0], intercept: [0, 0] },
    { slope: [0, 50], intercept: [0, 0] },
  ];
  const p = (await lines(members, { x: [0, 1], y: [10, 9], task: "classification" })).predict([
    0, 1,
  ]);
  expect(p.classes).toEqual([9, 10]);
  expectClose(p.probabilities, [
    [0.5, 0.5],
    [0.5, 0.5],
  ]);
  expectClose(p.entropy, [Math.LN2, Math.LN2]);
  expectClose(p.mutualInformation, [0, Math.LN2]);
});

test("a level outside (0, 1) and an overflow are errors", async () => {
  const posterior = await twoLines();
  for (const level of [0, 1, 90, NaN])
    expect(() => posterior.predict([1]).interval(level)).toThrow(OptionError);
  expect(() => posterior.predict([1, 1e200])).toThrow(/row 1 overflowed/);
});
