import { categorical, gaussian, layeredNetwork, logLikelihood, mlp } from "@fsvi/model";
import { modelOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { vogn } from "../src";
import { gradientsAt } from "../src/vogn";
import { column, key, line } from "./support";

const batchOf = (x, y) => ({ x, y, weights: T.full([x.shape[0]], 1 / x.shape[0]), total: 100 });

test("h is the mean of each row's squared gradient, through a convolution too", () => {
  const layers = [
    { type: "conv", filters: 2, size: 2, activation: "tanh" },
    { type: "flatten" },
    { type: "dense" },
  ];
  const architecture = layeredNetwork({ layers, dtype: "float64" }).build([3, 3, 1], 3);
  const weights = architecture.init(key);
  const x = T.randomNormal(key, [4, 3, 3, 1]);
  const y = T.oneHot([0, 2, 1, 1], 3);
  const squares = [0, 1, 2, 3].map((i) =>
    T.treeMap(
      T.square,
      T.grad((w) =>
        T.sum(
          logLikelihood(
            categorical(),
            {},
            architecture.apply(w, T.slice(x, i, i + 1)),
            T.slice(y, i, i + 1),
          ),
        ),
      )(weights),
    ),
  );
  const { curvature } = gradientsAt(
    { architecture, likelihood: categorical() },
    weights,
    {},
    batchOf(x, y),
    "empirical-fisher",
  );
  T.treeMap((h, ...each) => (expectClose(h, T.mean(T.stack(each), 0)), h), curvature, ...squares);
});

test("opposite gradients give no step, but a curvature", () => {
  const zero = T.treeMap(T.zerosLike, line.init(key));
  const { mean, curvature } = gradientsAt(
    { architecture: line, likelihood: gaussian({ noiseVariance: 1 }) },
    zero,
    { logNoise: T.zeros([1]) },
    batchOf(column([0, 0]), column([1, -1])),
    "empirical-fisher",
  );
  expect([mean.dense0.bias.item() + 0, curvature.dense0.bias.item()]).toEqual([0, 1]);
});

test.each([
  ["OGN", { trainingSamples: 0 }, [1.5, 3.75], 1e-6],
  ["VOGN", {}, [1.5, 4.4276], 0.01],
  ["VOGGN", { curvature: "gauss-newton" }, [1.5, 4], 0.01],
  [
    "tempered VOGGN",
    { curvature: "gauss-newton", tempering: 0.5, initialPrecision: 100 },
    [12 / 7, 7],
    0.01,
  ],
])("%s reaches its fixed point for a constant", async (_, options, expected, tolerance) => {
  const common = {
    network: mlp({ hidden: [], dtype: "float64" }),
    likelihood: gaussian({ noiseVariance: 1 }),
    standardize: false,
    damping: 0,
    steps: 4000,
    trainingSamples: 500,
  };
  const { meanField } = modelOf(
    await vogn({ ...common, ...options }).fit({ x: [0, 0, 0], y: [1, 2, 3] }),
  ).representation;
  expectClose(
    [meanField.mean.dense0.bias.item(), Math.exp(-meanField.logVariance.dense0.bias.item())],
    expected,
    tolerance,
  );
});
