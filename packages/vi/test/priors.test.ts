// Priors that come from an earlier fit, and from physics.
import { adam, gaussian, helmholtzNetwork, load, map, mlp, save } from "@fsvi/model";
import { boxContext, helmholtzPrior } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { fsvi, gfsvi, regularizedKl } from "../src";
import { isotropicGaussian } from "../src/mean-field/distribution";
import { expectGradient, key, points } from "./support";

test("an earlier posterior carries its functions to data in other units", async () => {
  const curve = (from, to) => {
    const x = T.linspace(from, to, 60).toArray();
    return { x, y: x.map((t, i) => 100 + 10 * Math.sin(t) + 0.3 * Math.sin(i * i)) };
  };
  const options = {
    network: mlp({ hidden: [20, 20], activation: "tanh" }),
    steps: 3000,
    validationFraction: 0,
    context: boxContext({ lower: 0, upper: 3 }),
  };
  const earlier = load(save(await fsvi(options).fit(curve(0, 3))));
  const [informed, plain] = await Promise.all(
    [{ priorPosterior: earlier, jitter: 1e-3 }, {}].map((prior) =>
      fsvi({ ...options, ...prior }).fit(curve(4, 6)),
    ),
  );
  const error = (posterior) => Math.abs(posterior.predict([1.5]).mean[0] - 110);
  expect([error(informed) < 1, error(plain) > 3]).toEqual([true, true]);

  await expect(fsvi({ priorPosterior: earlier }).fit({ x: [[1, 2]], y: [1] })).rejects.toThrow(
    /was fitted to/,
  );
  const point = await map({ steps: 1 }).fit(curve(0, 1));
  expect(() => fsvi({ priorPosterior: point })).toThrow(/expected a posterior of fsvi/);
  await expect(fsvi({ priorMean: "trained" }).fit(curve(0, 1))).rejects.toThrow(
    /needs a trained network/,
  );
});

test("a Helmholtz network is the gradient of one network plus the rotated gradient of another", () => {
  const options = { hidden: [4, 3], dtype: "float64", activation: "tanh" };
  const flow = helmholtzNetwork(options).build([2], 2);
  const scalar = mlp(options).build([2], 1);
  const x = points(3);
  const weights = flow.init(key);
  const [phi, psi] = ["potential", "stream"].map((field) => {
    const own = Object.fromEntries(
      scalar.layers.map(({ name }) => [name, weights[`${field}-${name}`]]),
    );
    return T.grad((at) => T.sum(scalar.apply(own, at)))(x);
  });
  expectClose(
    flow.apply(weights, x),
    T.add(
      phi,
      T.matmul(
        psi,
        T.tensor([
          [0, -1],
          [1, 0],
        ]),
      ),
    ),
  );
  expectGradient(
    (q) => regularizedKl(flow, q, x, T.expandDims(T.eye(6), 0), 1e-2),
    isotropicGaussian(weights, 0.1),
  );
});

test("under the Helmholtz prior a vortex is completed from half of it", async () => {
  const vortex = (x) =>
    T.mul(
      T.matmul(
        x,
        T.tensor([
          [0, 1],
          [-1, 0],
        ]),
      ),
      T.exp(T.mul(T.sum(T.square(x), 1, { keepDims: true }), -0.5)),
    );
  const x = T.mul(
    T.abs(points(14)),
    T.tensor(
      [
        [1, 1],
        [1, -1],
      ].flatMap((signs) => Array(7).fill(signs)),
    ),
  );
  const probe = T.tensor([[-0.5, 0.3]]);
  const method = gfsvi({
    network: helmholtzNetwork({ hidden: [12, 12] }),
    prior: helmholtzPrior({ potential: { variance: 1e-3 }, optimize: false }),
    likelihood: gaussian({ noiseVariance: 1e-3 }),
    context: boxContext({ lower: -2, upper: 2 }),
    optimizer: adam({ learningRate: 0.02 }),
    ...{ contextPoints: 12, gamma: 1e-4, standardize: false, steps: 2000 },
  });
  const { mean, epistemicVariance } = load(save(await method.fit({ x, y: vortex(x) }))).predict(
    T.concat([probe, T.slice(x, 0, 1)]),
  );
  expectClose(mean[0], vortex(probe), 0.25);
  expect(epistemicVariance[0][1]).toBeGreaterThan(3 * epistemicVariance[1][1]);
  await expect(gfsvi({ prior: "helmholtz" }).fit({ x, y: x })).rejects.toThrow(
    /standardize: false/,
  );
});
