import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { layeredNetwork, lenet, map, mlp, smallCnn, smallResNet, trainedNetwork } from "../src";

const normal = (seed, shape) => T.randomNormal(T.randomKey(seed), shape);
const countOf = (net) =>
  T.treeLeaves(net.init(T.randomKey(0))).reduce((total, x) => total + x.size, 0);
const build = (layers, shape, outputs) =>
  layeredNetwork({ layers, dtype: "float64" }).build(shape, outputs);

test("the ready-made networks have the published sizes", () => {
  expect(countOf(lenet().build([32, 32, 1], 10))).toBe(61_706);
  expect(countOf(smallCnn().build([28, 28, 1], 10))).toBe(225_034);
  // ResNet-20 with projection shortcuts has 272,474 weights, and here a bias on each convolution.
  expect(countOf(smallResNet({ blocks: 3 }).build([32, 32, 3], 10))).toBe(272_474 + 784);
  expect(countOf(mlp({ hidden: [] }).build([4, 3, 2], 1))).toBe(25);
});

test.each([
  [{ type: "batchNorm" }, [6 * 3 * 2, 4], [0]],
  [{ type: "layerNorm" }, [6 * 3 * 2, 4], [1]],
  [{ type: "groupNorm", groups: 2 }, [6, 3 * 2, 2, 2], [1, 3]],
])("%o standardises over its own axes", (layer, shape, axes) => {
  const net = build([{ ...layer, epsilon: 1e-14 }, { type: "flatten" }], [3, 2, 4], 24);
  const { output } = net.applyToBatch(net.init(T.randomKey(0)), T.exp(normal(1, [6, 3, 2, 4])));
  const y = T.reshape(output, shape);
  expect(T.max(T.abs(T.mean(y, axes))).item()).toBeLessThan(1e-12);
  expect(T.max(T.abs(T.sub(T.mean(T.square(y), axes), 1))).item()).toBeLessThan(1e-10);
});

test("statistics that were measured on a batch give its outputs row by row", () => {
  const net = smallResNet({ channels: [2, 3], dtype: "float64" }).build([5, 5, 1], 2);
  const weights = net.init(T.randomKey(0));
  const x = normal(1, [7, 5, 5, 1]);
  const { output, statistics } = net.applyToBatch(weights, x);
  expectClose(
    net.withStatistics(statistics).apply(weights, T.slice(x, 2, 3)),
    T.slice(output, 2, 3),
  );
});

test("a trained network's options make it again, as JSON", () => {
  const network = layeredNetwork({
    layers: [{ type: "batchNorm", frozen: true, epsilon: 1 }, { type: "dense" }],
  });
  const parts = {
    network,
    inputShape: [1],
    outputs: 1,
    weights: { batchNorm0: { weight: [2], bias: [1] }, dense0: { weight: [[3]], bias: [0] } },
    statistics: { batchNorm0: { mean: [1], variance: [3] } },
  };
  const again = map(JSON.parse(JSON.stringify(map({ network: trainedNetwork(parts) }).options)));
  expect(again.options.network.predict([5])).toEqual([[15]]);
  expect(again.options.standardize).toBe(false);
  expect(() => trainedNetwork({ ...parts, statistics: {} })).toThrow(
    /mean of the layer "batchNorm0" is missing/,
  );
  expect(() => trainedNetwork({ ...parts, inputShape: [2] })).toThrow(
    /has the shape \[1\], not \[2\]/,
  );
});

test("a network that cannot work names its layer", () => {
  const dense = { type: "dense" };
  for (const [layers, message] of [
    [[{ type: "lstm" }], /option "layers.0.type"/],
    [[{ ...dense, inputs: ["later"] }], /"dense0" reads "later"/],
    [[{ ...dense, name: "input" }], /name that is taken/],
    [[dense, { type: "add" }], /"add0" needs two inputs/],
    [[dense, { ...dense, inputs: ["input"] }], /No layer reads "dense0"/],
    [[{ type: "conv", filters: 1 }], /"conv0": It needs images/],
    [
      [
        { ...dense, units: 1 },
        { type: "add", inputs: ["input", "dense0"] },
      ],
      /cannot add \[3\] and \[1\]/,
    ],
    [[{ type: "groupNorm", groups: 2 }], /3 channels do not make 2 equal groups/],
    [[{ ...dense, units: 5 }], /gives \[5\] for each example, but the problem needs \[3\]/],
    [[{ type: "identity" }], /no layer with weights/],
  ]) {
    expect(() => build(layers, [3], 3)).toThrow(message);
  }
  expect(() => lenet().build([8, 8, 1], 2)).toThrow(/"conv1": A window of 5 x 5 does not fit/);
});
