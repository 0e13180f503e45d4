import { adam, gaussian, mlp } from "@fsvi/model";
import { gpPrior, pointsContext, rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { fsEb, functionPenalty, studentTEb, weightPenalty } from "../src";
import { dropoutFamily } from "../src/families/basic";
import { column, key, points } from "./support";

const covariance = T.expandDims(
  T.addDiagonal(
    T.mul(
      T.gram(
        T.tensor([
          [1, 0],
          [1, 1],
          [0, 2],
        ]),
      ),
      0.5,
    ),
    0.1,
  ),
  0,
);
const f = T.tensor([[[1], [2], [-1]]]);

test("the penalties have their values by hand, with one logarithm for each output", () => {
  const [value, gradient] = T.valueAndGrad((at) => functionPenalty(at, covariance, 5))(f);
  expectClose([value.item(), gradient.toArray()], [7.20517, -2.175838, 3.491461, -1.872233], 1e-6);
  expectClose(functionPenalty(T.concat([f, f], 2), covariance, 5), 14.410339, 1e-6);
  expectClose(
    [1e8, undefined].map((nu) => functionPenalty(f, covariance, nu).item()),
    [15.172414 / 2, 15.172414 / 2],
    1e-6,
  );
  expectClose(
    weightPenalty({ only: { weight: T.tensor([1]), bias: T.tensor([0]) } }, 0.5, 3),
    1.694596,
    1e-6,
  );
});

test.each([
  ["fs-eb", fsEb, {}],
  ["its mean-field form", fsEb, { family: "mean-field", trainingSamples: 200 }],
  [
    "student-t-eb without its tails",
    studentTEb,
    { degreesOfFreedom: 1e8, rate: 1e-12, weightCoefficient: 1 },
  ],
])("%s is conjugate for a linear model", async (_, method, options) => {
  const x = [0, 1, 2];
  const y = [1, 2, 2];
  const context = [-1, 3];
  const features = (values) => T.concat([column(values), T.ones([values.length, 1])], 1);
  const ofContext = T.matmul(
    T.transpose(features(context)),
    T.factorize(rbf({ lengthscale: 3 }).gram(context)).solve(features(context)),
  );
  const precision = T.addDiagonal(
    T.add(T.mul(T.gram(T.transpose(features(x))), 4), ofContext),
    1 / 0.25,
  );
  const weights = T.factorize(precision).solve(T.mul(T.matmul(T.tensor(y), features(x)), 4));
  const posterior = await method({
    network: mlp({ hidden: [], dtype: "float64" }),
    likelihood: gaussian({ noiseVariance: 0.25 }),
    prior: gpPrior(rbf({ lengthscale: 3 }), { optimize: false }),
    context: pointsContext({ points: context }),
    optimizer: adam({ learningRate: 0.02 }),
    ...{
      contextPoints: 2,
      weightScale: 0.5,
      klWeight: "batch",
      standardize: false,
      steps: 2000,
      ...options,
    },
  }).fit({ x, y });
  expectClose(
    posterior.predict([0, 1]).mean,
    T.matmul(features([0, 1]), weights),
    options.family ? 0.01 : 1e-4,
  );
});

test.each([1, 10])(
  "the penalty under %i draws of shared masks averages to that over all eight",
  (trainingSamples) => {
    const architecture = mlp({ hidden: [3], activation: "tanh", dtype: "float64" }).build([2], 1);
    const weights = architecture.init(key);
    const x = points(3);
    const count = 40_000 / trainingSamples;
    const each = Array.from({ length: 8 }, (_, bits) => {
      const mask = [0, 1, 2].map((unit) => (bits >> unit) & 1);
      const tap = (layer, input, run) =>
        run(layer.name === "dense1" ? T.mul(input, T.div(T.tensor(mask), 0.7)) : input);
      const penalty = functionPenalty(
        T.expandDims(architecture.apply(weights, x, { tap }), 0),
        covariance,
        5,
      ).item();
      return mask.reduce((product, kept) => product * (kept ? 0.7 : 0.3), penalty);
    });
    const family = dropoutFamily(
      { architecture },
      { rate: 0.3, trainingSamples, sharedMasks: true },
    );
    const losses = T.vmap((k) =>
      functionPenalty(
        T.slice(family.drawOutputs(weights, T.zeros([1, 2]), x, k), 1, 4, 1),
        covariance,
        5,
      ),
    )(T.splitKeys(key, count));
    const error = Math.sqrt(T.mean(T.square(T.sub(losses, T.mean(losses)))).item() / count);
    expect(Math.abs(T.mean(losses).item() - each.reduce((a, b) => a + b))).toBeLessThan(4 * error);
  },
);
