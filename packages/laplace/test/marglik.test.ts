import { adam, gaussian, mlp } from "@fsvi/model";
import { runWorkSync } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { laplace, marglik, rankByEvidence } from "../src";
import { createDesign } from "../src/curvature/design";
import { compileCurvaturePass } from "../src/curvature/measure";
import { decomposeCurvature } from "../src/posterior/approximation";
import { logEvidence } from "../src/tuning/evidence";
import { line, normal, QUARTER, THREE_POINTS } from "./support";

/** The evidence of a line through the three points, as a function of (log δ of the slope and bias, log σ² / 0.25). */
function evidenceOf({ architecture, weights }, structure) {
  const design = createDesign(
    architecture,
    laplace({ subset: "all", structure, priorGroups: "per-tensor" }).options,
  );
  const point = { weights, likelihoodParams: { logNoise: T.tensor([Math.log(0.25 - 1e-8)]) } };
  const { sums, dataFit } = runWorkSync(
    compileCurvaturePass(design, gaussian())(
      point,
      T.treeMap((v) => T.reshape(v, [3, 1]), {
        x: T.tensor(THREE_POINTS.x),
        y: T.tensor(THREE_POINTS.y),
      }),
      T.randomKey(0),
    ),
  );
  return (params) =>
    logEvidence(
      design,
      gaussian(),
      { ...point, dataFit, curvature: decomposeCurvature({ design, sums, weights }) },
      params,
    );
}

const AT = { logPrecision: T.log(T.tensor([0.5, 2])), logNoiseScale: T.scalar(0) };
const mode = line(96 / 143, 122 / 143);

test.each(["full", "gp"])(
  "under %s the evidence and its gradient are exact for a linear model",
  (structure) => {
    const [value, gradient] = T.valueAndGrad(evidenceOf(mode, structure))(AT);
    expectClose(
      [value.item(), gradient.logPrecision.toArray(), gradient.logNoiseScale.item()],
      [-4.571384, 0.362854, -0.371216, -0.095775],
      1e-6,
    );
  },
);

test("the diagonal estimate is lower, and so is one away from the mode", () => {
  expectClose(
    [evidenceOf(mode, "diagonal")(AT).item(), evidenceOf(line(0, 0), "full")(AT).item()],
    [-4.919703, -21.158796],
    1e-6,
  );
});

test("online tuning of a linear model reaches the maximum of the exact evidence", async () => {
  const network = mlp({ hidden: [], dtype: "float64" });
  const options = {
    network,
    likelihood: QUARTER,
    structure: "full",
    priorGroups: "shared",
    standardize: false,
    optimizer: adam({ learningRate: 0.05 }),
  };
  const posterior = await marglik({ ...options, steps: 4000 }).fit(THREE_POINTS);
  expectClose(posterior.priorPrecision, [1.284913], 1e-3);
});

const x = T.reshape(T.linspace(-2, 2, 150), [150, 1]);
const curve = { x, y: T.add(T.sin(T.mul(x, 2)), T.mul(normal(2, [150, 1]), 0.2)) };

test("it finds the noise without held-out rows, from a weak or a firm starting prior", async () => {
  const fits = await Promise.all(
    [0.01, 3].map((priorPrecision) =>
      marglik({ network: mlp({ hidden: [20] }), steps: 3000, priorPrecision }).fit(curve),
    ),
  );
  for (const posterior of fits) {
    const { variance, epistemicVariance } = posterior.predict([0]);
    expectClose(
      Math.sqrt(variance[0] - epistemicVariance[0]),
      Math.sqrt(T.mean(T.square(T.sub(curve.y, T.sin(T.mul(x, 2))))).item()),
      2 / Math.sqrt(300),
      0,
    );
    expect([posterior.priorPrecision.length, posterior.diagnostics.validation]).toEqual([
      4,
      undefined,
    ]);
  }
});

test("a temperature takes up the scale that a fixed prior will not", async () => {
  const data = { x, y: x.toArray().map(([v]) => v > 0), task: "classification" };
  const evidence = async (learnTemperature) =>
    (
      await marglik({
        network: mlp({ hidden: [] }),
        steps: 1000,
        priorPrecision: 30,
        evidenceSteps: 1,
        evidenceLearningRate: 0.03,
        learnTemperature,
      }).fit(data)
    ).logEvidence;
  expect(await evidence(true)).toBeGreaterThan((await evidence(false)) + 5);
});

test("the evidence prefers a curve for a curve, and a line for a line", async () => {
  const networks = [mlp({ hidden: [] }), mlp({ hidden: [20] })];
  const best = async (data) => (await rankByEvidence(networks, data, { steps: 1500 }))[0].network;
  expect(await best(curve)).toBe(networks[1]);
  expect(await best({ x, y: T.add(x, T.mul(normal(2, [150, 1]), 0.2)) })).toBe(networks[0]);
  await expect(rankByEvidence([], curve)).rejects.toThrow(/one network or more/);
});
