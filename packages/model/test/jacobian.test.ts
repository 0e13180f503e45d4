import * as T from "@fsvi/tensor-core";
import { centralDifference, check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { layeredNetwork, mlp } from "../src";
import { linearize } from "../src/authoring";

/** J √S by finite differences, as (outputs · rows) × weights. */
function bruteForce(net, weights, variances, x) {
  const columns = Object.keys(weights).flatMap((layer) =>
    ["weight", "bias"].flatMap((name) => {
      const leaf = weights[layer][name];
      return Array.from(variances[layer][name].data(), (variance, i) => {
        const unit = T.reshape(T.oneHot(i, leaf.size), leaf.shape);
        const moved = (t) => ({
          ...weights,
          [layer]: { ...weights[layer], [name]: T.add(leaf, T.mul(unit, t)) },
        });
        return centralDifference((t) => T.transpose(net.apply(moved(t), x))).map(
          (slope) => slope * Math.sqrt(variance),
        );
      });
    }),
  );
  return T.transpose(T.tensor(columns));
}

function expectStructured(net, rows) {
  const [weights, spread] = [1, 2].map((seed) => net.init(T.randomKey(seed)));
  const variances = T.treeMap((leaf) => T.exp(leaf), spread);
  const x = T.randomNormal(T.randomKey(3), [rows, ...net.inputShape]);
  const linear = linearize(net, weights, x);
  const jacobian = bruteForce(net, weights, variances, x);

  expectClose(linear.output, net.apply(weights, x));
  expectClose(linear.jointCovariance(variances), T.gram(jacobian), 1e-8);
  const blocks = T.gram(T.reshape(jacobian, [net.outputs, rows, -1]));
  expectClose(linear.covariance(variances), blocks, 1e-8);
  expectClose(linear.variance(variances), T.transpose(T.diagonal(blocks)), 1e-8);
}

test("structured variances and covariances equal those of the explicit Jacobian", () => {
  const width = fc.integer({ min: 1, max: 4 });
  const activation = fc.constantFrom("tanh", "relu", "sigmoid", "softplus", "silu");
  check(
    fc.property(
      fc.array(width, { maxLength: 2 }),
      width,
      width,
      activation,
      (hidden, outputs, rows, name) => {
        const net = mlp({ hidden, activation: name, dtype: "float64" }).build([2], outputs);
        expectStructured(net, rows);
      },
    ),
    15,
  );
});

const everyLayer = layeredNetwork({
  dtype: "float64",
  layers: [
    { type: "conv", filters: 2, stride: 2, padding: "same" },
    { type: "batchNorm", activation: "tanh", name: "trunk" },
    { type: "upsample", interpolation: "bilinear" },
    { type: "groupNorm", groups: 2 },
    { type: "maxPool", name: "branch" },
    { type: "add", inputs: ["trunk", "branch"], name: "sum" },
    { type: "concat", inputs: ["sum", "trunk"] },
    { type: "dense", units: 3, activation: "gelu" },
    { type: "averagePool", stride: 1 },
    { type: "dropout", rate: 0.5 },
    { type: "globalAveragePool" },
    { type: "dense", units: 4 },
    { type: "layerNorm" },
    { type: "dense", activation: "softplus" },
  ],
}).build([5, 4, 1], 3);

test("they do so for layers that share weights, too", () => expectStructured(everyLayer, 2));

test("those variances and covariances can be differentiated and mapped", () => {
  const [weights, direction] = [1, 2].map((seed) => everyLayer.init(T.randomKey(seed)));
  const x = T.randomNormal(T.randomKey(3), [2, 5, 4, 1]);
  const total = T.jit((w) => {
    const linear = linearize(everyLayer, w, x);
    const variances = T.treeMap((leaf) => T.exp(leaf), w);
    return T.add(T.sum(linear.variance(variances)), T.sum(linear.covariance(variances)));
  });
  const moved = (t) => T.treeMap((w, d) => T.add(w, T.mul(d, t)), weights, direction);
  const expected = centralDifference((t) => total(moved(t)));
  const products = T.treeMap((g, d) => T.sum(T.mul(g, d)), T.grad(total)(weights), direction);
  expectClose(T.sum(T.stack(T.treeLeaves(products))), expected, 1e-6);
  expectClose(T.jvp(total, weights, direction)[1], expected, 1e-6);
  const both = T.treeMap((a, b) => T.stack([a, b]), weights, direction);
  expectClose(T.vmap(total)(both), [total(weights).item(), total(direction).item()], 1e-10);
});

test("a wide last layer needs no stored Jacobian, and an oversized covariance is refused", () => {
  // Its Jacobian for this one input would have 1.2e9 entries.
  const net = mlp({ hidden: [] }).build([128], 3100);
  const weights = net.init(T.randomKey(0));
  const ones = T.treeMap((leaf) => T.ones(leaf.shape, "float32"), weights);
  const linear = linearize(net, weights, T.ones([1, 128]));
  expectClose(linear.variance(ones), Array(3100).fill(129));
  expect(() => linear.jointCovariance(ones)).toThrow(/1239690000 entries.*fewer context points/);
});
