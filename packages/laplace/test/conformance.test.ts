import { adam, layeredNetwork, mlp } from "@fsvi/model";
import { conformanceChecks } from "@fsvi/model/conformance";
import { bars } from "#testing";
import { describe, expect, test } from "vitest";
import { laplace, lula, marglik, refinedLaplace, rgpr, sampledLaplace, sfr } from "../src";

const small = {
  network: mlp({ hidden: [12, 12] }),
  steps: 500,
  optimizer: adam({ learningRate: 0.03 }),
};

describe.each([
  ["laplace", laplace(small)],
  [
    "laplace, all weights and validation",
    laplace({ ...small, subset: "all", tune: "validation", predictive: "sampled" }),
  ],
  ["marglik", marglik({ ...small, steps: 1000, rounds: 10 })],
  ["sfr", sfr({ ...small, inducingPoints: 60 })],
  [
    "sampled-laplace",
    sampledLaplace({ ...small, evidenceSteps: 3, evidenceSamples: 8, preconditionerRank: 60 }),
  ],
  ["rgpr", rgpr(small)],
  [
    "refined-laplace",
    refinedLaplace({ ...small, refinement: { steps: 100 }, predictiveSamples: 20 }),
  ],
  ["lula", lula({ ...small, units: 8, unitSteps: 50 })],
])("%s", (_, method) => {
  test.each(conformanceChecks(method))("$name", ({ run }) => run());
});

test.each(Object.entries({ laplace, marglik, sfr, rgpr, lula, refinedLaplace }))(
  "%s learns from images",
  async (_, method) => {
    const layers = [
      { type: "conv", filters: 8, padding: "same" },
      { type: "batchNorm", activation: "relu" },
      { type: "globalMaxPool" },
      { type: "dense", units: 8, activation: "relu" },
      { type: "dense" },
    ];
    const posterior = await method({
      ...small,
      network: layeredNetwork({ layers }),
      steps: 300,
      batchSize: 16,
    }).fit(bars(300));
    const { x, y } = bars(32, 2);
    expect(
      posterior.predict(x).label.filter((guess, i) => guess === y[i]).length,
    ).toBeGreaterThanOrEqual(30);
  },
);
