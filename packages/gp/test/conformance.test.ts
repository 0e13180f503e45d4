import { adam, categorical, gaussian, poisson, robustMax, studentT } from "@fsvi/model";
import { conformanceChecks } from "@fsvi/model/conformance";
import { expectRisingCounts } from "#testing";
import { describe, expect, test } from "vitest";
import { dvip, flowVip, gpCg, nngp, rfDgp, svgp, swsgp, vip } from "../src";

const brief = { steps: 300, optimizer: adam({ learningRate: 0.05 }) };
const sparse = { ...brief, inducingPoints: 16 };
const implicit = {
  ...brief,
  prior: { type: "cosine", features: 30 },
  functions: 24,
  batchSize: 60,
};

describe.each(
  [
    gpCg(),
    svgp(sparse),
    swsgp({ ...sparse, neighbors: 4, inducingPoints: 24, batchSize: 32 }),
    nngp({ activations: ["erf"], depths: [2], weightVariances: [2, 4], biasVariances: [1] }),
    vip(implicit),
    dvip({ ...implicit, layers: 2, predictiveSamples: 10 }),
    flowVip({
      ...implicit,
      flow: { type: "affine-coupling", layers: 1, hidden: [] },
      trainingSamples: 2,
      predictiveSamples: 30,
    }),
    rfDgp({ ...brief, features: 16, batchSize: 60, predictiveSamples: 10 }),
  ].map((method) => [method.name, method]),
)("%s", (_, method) => {
  test.each(conformanceChecks(method))("$name", ({ run }) => run());
});

describe.each([
  ["swsgp with the neighbours that it chooses", swsgp({ steps: 400, inducingPoints: 16 })],
  [
    "swsgp from the prior",
    swsgp({ ...sparse, start: "prior", neighbors: 4, inducingPoints: 24, batchSize: 32 }),
  ],
  [
    "a deep Gaussian process",
    dvip({
      ...implicit,
      prior: { type: "gp", inducingPoints: 16 },
      layers: 2,
      predictiveSamples: 10,
    }),
  ],
])("%s", (_, method) => {
  test.each(conformanceChecks(method))("$name", ({ run }) => run());
});

describe.each([
  [svgp, sparse],
  [swsgp, { ...sparse, neighbors: 3, inducingPoints: 8, optimizer: adam({ learningRate: 0.03 }) }],
  [vip, { ...implicit, alpha: 0 }],
])("every likelihood works with method %#", (factory, options) => {
  const x = Array.from({ length: 42 }, (_, i) => i / 41);

  test.each([studentT(), poisson(), gaussian({ inputDependent: true })])(
    "for regression (%#)",
    (likelihood) => expectRisingCounts(factory({ ...options, likelihood }), 42),
  );

  test.each([categorical(), robustMax()])("for three classes (%#)", async (likelihood) => {
    const posterior = await factory({ ...options, likelihood }).fit({
      x,
      y: x.map((v) => Math.floor(2.99 * v)),
      task: "classification",
    });
    expect(posterior.predict([0.1, 0.5, 0.9]).label).toEqual([0, 1, 2]);
  });
});
