import { adam, mlp } from "@fsvi/model";
import { dirichletPrior, pointsContext } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { dirichletFvi, dirichletKl, dirichletMutualInformation, fitDirichlet } from "../src";
import { estimatePointwiseKl } from "../src/dirichlet/dirichlet-fvi";
import { key } from "./support";

const free = {
  network: mlp({ hidden: [], dtype: "float64" }),
  family: "map",
  steps: 2000,
  optimizer: adam({ learningRate: 0.1 }),
  smoothing: 1e-12,
  standardize: false,
};
const classes = [...Array(10).keys()];

test.each([
  [1, 0.181818],
  [1 / 256, 0.966165],
])("with one draw it is label smoothing (λ = %d)", async (klWeight, expected) => {
  const posterior = await dirichletFvi({ ...free, klWeight }).fit({
    x: [0],
    y: [3],
    classes,
    task: "classification",
  });
  expectClose(posterior.predict([0]).probabilities[0][3], expected, 1e-5);
});

test("at an unlabelled point it predicts the prior's mean", async () => {
  const options = {
    ...free,
    prior: dirichletPrior({ concentration: [1, 3] }),
    context: pointsContext({ points: [1] }),
    contextPoints: 1,
  };
  const data = { x: [0], y: ["a"], classes: ["a", "b"], task: "classification" };
  expectClose(
    (await dirichletFvi(options).fit(data)).predict([1]).probabilities,
    [0.25, 0.75],
    1e-3,
  );
  await expect(
    dirichletFvi({ prior: dirichletPrior({ concentration: [1] }) }).fit(data),
  ).rejects.toThrow(/1 values for 2 classes/);
});

test("with one draw the general gradient is the short one, at any precision", () => {
  const logits = T.tensor([[[2, -1, 0.3]]]);
  const beta = T.tensor([1, 2, 0.5]);
  const gradient = (gamma, kl) =>
    T.grad((f) => T.sum(kl(T.add(T.mul(T.softmax(f), 1 - gamma), gamma / 3))))(logits);
  expectClose(
    gradient(0, (g) => estimatePointwiseKl(g, beta, 1)),
    T.sub(T.mul(T.softmax(logits), 3.5), beta),
  );
  for (const z of [3, 60_000])
    expectClose(
      gradient(1e-4, (g) => dirichletKl(g, T.mul(T.squeeze(g, 0), z), beta)),
      gradient(1e-4, (g) => estimatePointwiseKl(g, beta, 1)),
      1e-10,
    );
});

/** Whole-number concentrations, from sums of exponentials. */
const exactDraws = (count) => {
  const gammas = T.matmul(
    T.neg(T.log1p(T.neg(T.randomUniform(key, [count, 10])))),
    T.oneHot([0, 0, 1, 1, 1, 2, 2, 2, 2, 2], 3),
  );
  return T.div(gammas, T.sum(gammas, 1, { keepDims: true }));
};

test("the precision maximises the likelihood, and stays within its bounds", () => {
  const samples = T.tensor([
    [0.7, 0.2, 0.1],
    [0.5, 0.3, 0.2],
    [0.6, 0.1, 0.3],
  ]);
  const precision = (of, options) => T.sum(fitDirichlet(of, options)).item();
  expectClose(
    [precision(samples, { iterations: 0 }), precision(samples)],
    [22.731517, 23.58466],
    1e-6,
  );
  expectClose(precision(exactDraws(200_000)), 10, 0.01, 0);
  expectClose(
    [
      precision(samples, { least: 30 }),
      precision(T.broadcastTo(T.tensor([0.1, 0.9]), [3, 2]), { most: 500 }),
    ],
    [30, 500],
  );
});

test("the divergence and the mutual information have their closed forms", () => {
  // One draw's log ratio has a deviation below 1.
  expectClose(
    dirichletKl(exactDraws(200_000), T.tensor([2, 3, 5]), T.ones([3])),
    0.768035,
    4 / Math.sqrt(200_000),
  );
  expectClose(
    [
      [1, 1],
      [2, 3, 5],
    ].map((alpha) => dirichletMutualInformation(T.tensor(alpha)).item()),
    [0.193147, 0.092351],
    1e-6,
  );
});

test.each(["map", "ensemble", "dropout", "mean-field", "radial", "rank-1"])(
  "the %s family is uncertain away from the data, where only the prior applies",
  async (family) => {
    const x = Array.from({ length: 40 }, (_, i) => (i % 2 ? 1 : -1) + 0.2 * Math.sin(i));
    const context = pointsContext({ points: [-5, -4, -3, 3, 4, 5] });
    const method = dirichletFvi({
      network: mlp({ hidden: [24, 24] }),
      family,
      members: 3,
      context,
      contextPoints: 6,
      klWeight: 1,
      steps: 800,
    });
    const { confidence, label, mutualInformation } = (
      await method.fit({ x, y: x.map((v) => v > 0), task: "classification" }, { safeguards: false })
    ).predict([-1, 1, -4, 4]);
    expect([
      label[0],
      label[1],
      confidence[0] > 0.9,
      confidence[1] > 0.9,
      confidence[2] < 0.7,
      confidence[3] < 0.7,
    ]).toEqual([false, ...Array(5).fill(true)]);
    expect(mutualInformation[3] > 1e-9).toBe(family !== "map");
  },
);
