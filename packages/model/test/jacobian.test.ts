import * as T from "@fsvi/tensor-core";
import { centralDifference, check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mlp } from "../src";
import {
  jacobianCovariance,
  jacobianVariance,
  jointJacobianCovariance,
  linearize,
} from "../src/internal";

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
        const [weights, spread] = [1, 2].map((seed) => net.init(T.randomKey(seed)));
        const variances = T.treeMap((leaf) => T.exp(leaf), spread);
        const x = T.randomNormal(T.randomKey(3), [rows, 2]);
        const [linear, jacobian] = [
          linearize(net, weights, x),
          bruteForce(net, weights, variances, x),
        ];

        expectClose(linear.output, net.apply(weights, x));
        expectClose(jointJacobianCovariance(linear, variances), T.gram(jacobian), 1e-8);
        const blocks = T.gram(T.reshape(jacobian, [outputs, rows, -1]));
        expectClose(jacobianCovariance(linear, variances), blocks, 1e-8);
        expectClose(jacobianVariance(linear, variances), T.transpose(T.diagonal(blocks)), 1e-8);
      },
    ),
    15,
  );
});

test("a wide last layer needs no stored Jacobian, and an oversized covariance is refused", () => {
  // Its Jacobian for this one input would have 1.2e9 entries.
  const net = mlp({ hidden: [] }).build([128], 3100);
  const weights = net.init(T.randomKey(0));
  const ones = T.treeMap((leaf) => T.ones(leaf.shape, "float32"), weights);
  const linear = linearize(net, weights, T.ones([1, 128]));
  expectClose(jacobianVariance(linear, ones), Array(3100).fill(129));
  expect(() => jointJacobianCovariance(linear, ones)).toThrow(
    /1239690000 entries.*fewer context points/,
  );
});
