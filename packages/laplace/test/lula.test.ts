import { categorical, gaussian, mlp, trainedNetwork } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { centralDifference, expectClose } from "#testing";
import { expect, test } from "vitest";
import { laplace, lula } from "../src";
import { WeightView } from "../src/jacobian/view";
import { lulaLoss } from "../src/methods/lula/objective";
import { widenNetwork } from "../src/methods/lula/widen";
import { classData, CONVOLUTIONAL, dense, FIXED, normal, randomNetwork } from "./support";

const deep = randomNetwork([dense(3), dense(5, "relu"), dense(4)], [2], 3);
const pooled = randomNetwork(
  [
    { type: "conv", filters: 2, size: 2, activation: "relu" },
    { type: "conv", filters: 3, size: 2 },
    { type: "maxPool" },
    { type: "flatten" },
    dense(4),
  ],
  [6, 6, 1],
  3,
);

test.each([
  [deep, 1],
  [deep, 3],
  [pooled, 3],
])("new units change no output (%#)", async (network, depth) => {
  const { architecture, init, assemble } = widenNetwork(
    network.architecture,
    network.weights,
    2,
    depth,
  );
  const data = classData(9, architecture.inputShape, 3);
  expectClose(architecture.apply(assemble(init(T.randomKey(1))), data.x), network.predict(data.x));
  const trained = await lula({
    network,
    depth,
    units: [1, 2],
    unitSteps: 20,
    predictive: "map",
    subset: "all",
  }).fit(data);
  expectClose(trained.predict(data.x).probabilities, T.softmax(T.tensor(network.predict(data.x))));
  expect(trained.logEvidence).toBeUndefined();
});

test("a weight that is 0 still adds its variance", async () => {
  const weights = { dense0: { weight: [[1], [0]], bias: [0] } };
  const network = trainedNetwork({
    network: mlp({ hidden: [], dtype: "float64" }),
    inputShape: [2],
    outputs: 1,
    weights,
  });
  const variance = async (
    size,
    structure,
    x = [
      [1, 0],
      [2, 1],
    ],
  ) => {
    const options = {
      network,
      ...FIXED,
      likelihood: gaussian({ noiseVariance: 1 }),
      structure,
      subset: { type: "subnetwork", size, select: "magnitude" },
    };
    return (await laplace(options).fit({ x, y: [0, 0] })).predict([[4, 3]]).epistemicVariance;
  };
  expectClose(
    [await variance(1, "full"), await variance(2, "diagonal"), await variance(2, "full")],
    [8 / 3, 43 / 6, 4.75],
  );
  expectClose(
    await variance(2, "full", [
      [1, 0],
      [2, 0],
    ]),
    [8 / 3 + 9],
  );
});

test.each(["full", "diagonal"])(
  "under %s the variance never falls, and rises most on outliers",
  async (structure) => {
    const network = randomNetwork([dense(6, "relu")], [2], 1);
    const data = { x: normal(1, [200, 2]), y: normal(2, [200]) };
    const outside = T.mul(T.sign(normal(3, [20, 2])), 8);
    const options = {
      network,
      structure,
      tune: "none",
      likelihood: gaussian({ noiseVariance: 1 }),
      validationFraction: 0,
    };
    const plain = await laplace(options).fit(data);
    const wide = await lula({ ...options, units: 10 }).fit(data);
    const ratios = (x) =>
      T.div(
        T.tensor(wide.predict(x).epistemicVariance),
        T.tensor(plain.predict(x).epistemicVariance),
      );
    expect(T.min(ratios(data.x)).item()).toBeGreaterThan(1 - 1e-9);
    expect(T.mean(ratios(outside)).item()).toBeGreaterThan(10 * T.mean(ratios(data.x)).item());
  },
);

test.each(["entropy", "nll"])(
  "the gradient of the %s loss goes through the Fisher information",
  (inlierLoss) => {
    const { architecture, init, assemble } = widenNetwork(deep.architecture, deep.weights, 2, 2);
    const view = new WeightView(architecture, { lastLayerOnly: true });
    const { x, y } = classData(6, [2], 3);
    const free = init(T.randomKey(1));
    const direction = init(T.randomKey(2));
    const loss = (at) =>
      lulaLoss(
        view,
        assemble(at),
        { likelihood: categorical(), likelihoodParams: {} },
        { x, y: T.oneHot(y, 3) },
        normal(7, [5, 2]),
        { priorPrecision: 0.5, fisherScale: 3, inlierLoss },
      );
    const slope = T.treeLeaves(
      T.treeMap((g, d) => T.sum(T.mul(g, d)), T.grad(loss)(free), direction),
    ).reduce((a, b) => T.add(a, b));
    expectClose(
      slope,
      centralDifference((h) => loss(T.treeMap((w, d) => T.add(w, T.mul(d, h)), free, direction))),
      1e-6,
      0,
    );
  },
);

test("a network that cannot be widened is refused", async () => {
  await expect(
    lula({ network: randomNetwork(CONVOLUTIONAL, [3, 4, 2], 3), depth: 2 }).fit(
      classData(5, [3, 4, 2], 3),
    ),
  ).rejects.toThrow(/"batchNorm0" would mix/);
  await expect(lula({ network: mlp({ hidden: [] }) }).fit({ x: [1], y: [1] })).rejects.toThrow(
    /1 hidden layers or more/,
  );
});
