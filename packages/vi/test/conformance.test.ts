import { adam, bernoulli, gaussian, mlp, poisson, studentT } from "@fsvi/model";
import { conformanceChecks } from "@fsvi/model/conformance";
import { expectRisingCounts } from "#testing";
import { describe, expect, test } from "vitest";
import { dirichletFvi, fbnn, fsEb, fsvi, fSvgd, gfsvi, mfvi, studentTEb, svgd, vogn } from "../src";

const small = {
  network: mlp({ hidden: [12, 12] }),
  steps: 500,
  optimizer: adam({ learningRate: 0.03 }),
};
// Mean-field weights underfit a second hidden layer on so few rows.
const shallow = { ...small, network: mlp({ hidden: [12] }) };
const withContext = { ...small, contextPoints: 12 };

describe.each([
  ["mfvi", mfvi({ ...shallow, steps: 1000 })],
  ...["sampled-features", "last-layer", "full"].map((variant) => [
    `fsvi, ${variant}`,
    fsvi({ ...withContext, variant }),
  ]),
  ["gfsvi", gfsvi({ ...withContext, trainingSamples: 2, steps: 1000 })],
  ["fsvi ensemble", fsvi({ ...withContext, members: 2, predictiveSamples: 20 })],
  ["fbnn", fbnn({ ...small, trainingSamples: 8, contextPoints: 4, steps: 800 })],
  ["f-svgd", fSvgd({ ...small, particles: 4, contextPoints: 8, priorSamples: 16 })],
  ["svgd", svgd({ ...small, particles: 4 })],
  ["dirichlet-fvi", dirichletFvi({ ...small, members: 3, steps: 300 })],
  ["fs-eb", fsEb(withContext)],
  ["student-t-eb", studentTEb({ ...withContext, rate: 0.01, predictiveSamples: 20 })],
  ["vogn", vogn({ network: shallow.network, steps: 2000, learningRate: 0.01 })],
])("%s", (_, method) => {
  test.each(conformanceChecks(method))("$name", ({ run }) => run());
});

describe.each([
  [mfvi, shallow],
  [fsvi, withContext],
  [gfsvi, withContext],
  [fbnn, { ...small, trainingSamples: 8 }],
  [fSvgd, { ...small, particles: 4 }],
  [studentTEb, withContext],
  [vogn, { network: shallow.network, learningRate: 0.01, curvature: "gauss-newton" }],
])("every likelihood works with method %#", (factory, options) => {
  const x = Array.from({ length: 40 }, (_, i) => i / 39);

  test.each([studentT(), poisson(), gaussian({ inputDependent: true })])(
    "for regression (%#)",
    (likelihood) => expectRisingCounts(factory({ ...options, likelihood, steps: 1000 }), 40),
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
