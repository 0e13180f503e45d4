import { bars, expectClose, expectRisingCounts } from "#testing";
import { adam, bernoulli, gaussian, layeredNetwork, mlp, poisson, studentT } from "@fsvi/model";
import { conformanceChecks } from "@fsvi/model/conformance";
import { gaussianWeightPrior } from "@fsvi/priors";
import { describe, expect, test } from "vitest";
import { fsgld, fvimc, hmc, isgd, matchedSghmc, nuts, sghmc, sgld } from "../src";

const network = mlp({ hidden: [12], activation: "tanh" });
const optimizer = adam({ learningRate: 0.05 });
const short = {
  network,
  chains: 1,
  pretraining: { steps: 500, optimizer },
  warmup: 100,
  draws: 20,
  thin: 20,
};
const exact = { ...short, warmup: 30, thin: 1 };
const measured = { contextPoints: 8, contextSets: 4 };
const stages = {
  network,
  optimizer,
  ...measured,
  stages: 3,
  steps: 200,
  trainingSamples: 4,
  criticSteps: 2,
  samplingSteps: 80,
  mapSteps: 20,
  mapHidden: [4],
  maps: ["linear"],
  predictiveSamples: 20,
};

describe.each(
  [
    hmc({ ...exact, leapfrogSteps: 16 }),
    nuts({ ...exact, maxDepth: 4 }),
    sgld(short),
    sghmc({ ...short, warmup: 300 }),
    matchedSghmc({
      ...short,
      warmup: 300,
      draws: 40,
      matching: { steps: 2, contextPoints: 4, functions: 8, criticSteps: 2, criticHidden: [4] },
    }),
    isgd(short),
    fsgld({
      ...short,
      ...measured,
      pretraining: { steps: 600, optimizer: adam({ learningRate: 0.02 }) },
    }),
    fvimc(stages),
  ].map((method) => [method.name, method]),
)("%s", (_, method) => {
  test.each(conformanceChecks(method))("$name", ({ run }) => run());
});

test.each([
  [nuts, { draws: 500, thin: 1 }],
  [hmc, { draws: 500, thin: 1, leapfrogSteps: 3 }],
  [sghmc, { draws: 500, thin: 30, stepSize: 0.1, friction: 0.3 }],
  [sgld, { draws: 500, thin: 50, stepSize: 0.004 }],
])(
  "method %# gives the posterior of a linear model, and leaves a fixed noise alone",
  async (factory, options) => {
    const common = {
      network: mlp({ hidden: [] }),
      likelihood: gaussian({ noiseVariance: 0.25 }),
      weightPrior: gaussianWeightPrior({ variance: 0.5 }),
      standardize: false,
      pretraining: { steps: 0 },
    };
    const posterior = await factory({ ...common, ...options }).fit({ x: [0, 1, 2], y: [1, 2, 2] });
    const { mean, variance, epistemicVariance } = posterior.predict([0, 3]);
    const expected = [22 / 164, 76 / 164];
    const { bulkEss } = posterior.diagnostics.mixing;
    expect(bulkEss).toBeGreaterThan(400);
    [152 / 164, 440 / 164].forEach((own, i) =>
      expectClose(mean[i], own, 4 * Math.sqrt(expected[i] / bulkEss), Math.max(own, 1)),
    );
    expectClose(epistemicVariance, expected, 4 * Math.sqrt(2 / bulkEss), 0);
    expectClose(variance[0] - epistemicVariance[0], 0.25, 1e-6);
    expect(posterior.diagnostics.warnings).toEqual([]);
  },
);

test("mixing is measured on the predictions", async () => {
  const x = Array.from({ length: 30 }, (_, i) => i);
  const { diagnostics } = await sgld({ ...short, chains: 2, stepSize: 1e-9 }).fit({
    x,
    y: x.map(Math.sin),
  });
  expect(diagnostics.mixing.rHat).toBeGreaterThan(1.5);
  expect(diagnostics.warnings).toEqual([expect.stringMatching(/have not mixed/)]);
});

test("a chain that is not finite stops with its step and a remedy", () =>
  expect(
    sgld({ ...short, stepSize: 1e6, weightPrior: "gaussian" }).fit({ x: [0, 1, 2], y: [1, 0, 1] }),
  ).rejects.toThrow(/Chain 1 stopped at step \d+: .* Lower the step size/));

test("full gradients past the limit are refused, with a cheaper method", () =>
  expect(
    nuts({ network: mlp({ hidden: [1000, 1000] }) }).fit({
      x: Array(200).fill(0),
      y: Array(200).fill(0),
    }),
  ).rejects.toThrow(/Use sghmc/));

describe.each([
  [nuts, { ...exact, maxDepth: 5 }],
  [sghmc, short],
  [isgd, short],
  [fvimc, stages],
])("every likelihood works with method %#", (factory, options) => {
  const x = Array.from({ length: 40 }, (_, i) => i / 39);

  test.each([studentT(), poisson(), gaussian({ inputDependent: true })])(
    "for regression (%#)",
    (likelihood) => expectRisingCounts(factory({ ...options, likelihood }), 40),
  );

  test("for binary classification", async () => {
    const posterior = await factory({ ...options, likelihood: bernoulli() }).fit({
      x,
      y: x.map((v) => v > 0.5),
      task: "classification",
    });
    expect(posterior.predict([0.1, 0.9]).label).toEqual([false, true]);
  });
});

test.each([sghmc, sgld, fsgld])("method %# learns from images", async (factory) => {
  const layers = [
    { type: "conv", filters: 8, padding: "same" },
    { type: "batchNorm", activation: "relu" },
    { type: "globalMaxPool" },
    { type: "dense" },
  ];
  const options = {
    network: layeredNetwork({ layers }),
    chains: 1,
    pretraining: { steps: 150, optimizer: adam() },
    warmup: 50,
    draws: 5,
    thin: 10,
  };
  const posterior = await factory(options).fit(bars(80));
  const { x, y } = bars(40, 2);
  expect(posterior.predict(x).label.filter((label, i) => label === y[i]).length).toBeGreaterThan(
    35,
  );
});
