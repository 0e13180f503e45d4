import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { adam, constantRate, cosineDecay, lbfgs, sgd, stepDecay } from "../src";

const after = (optimizer, gradients, steps) =>
  gradients.reduce(
    (state, g) => optimizer.update(state, T.scalar(g), steps),
    optimizer.init(T.scalar(1)),
  ).params;

test("Adam follows its published recurrence", () => {
  check(
    fc.property(
      fc.array(fc.double({ min: -10, max: 10, noNaN: true }), { minLength: 1 }),
      (gradients) => {
        let theta = 1;
        let m = 0;
        let v = 0;
        gradients.forEach((g, i) => {
          [m, v] = [0.9 * m + 0.1 * g, 0.99 * v + 0.01 * g * g];
          theta -=
            (0.01 * (m / (1 - 0.9 ** (i + 1)))) / (Math.sqrt(v / (1 - 0.99 ** (i + 1))) + 1e-8);
        });
        expectClose(after(adam(), gradients), theta);
      },
    ),
    20,
  );
});

test("SGD gathers momentum and obeys its schedule", () => {
  expectClose(after(sgd({ learningRate: 0.1, momentum: 0.5 }), [1, 1]), 1 - 0.1 - 0.15);
  expectClose(
    after(sgd({ learningRate: 1, momentum: 0, schedule: cosineDecay({ final: 0 }) }), [1, 1], 2),
    0.5,
  );
});

test("schedules give their stated factors", () => {
  const progress = T.tensor([0.05, 0.5, 1]);
  expectClose(constantRate().factor(progress), [1, 1, 1]);
  expectClose(stepDecay().factor(progress), [1, 0.1, 0.01]);
  expectClose(cosineDecay({ final: 0.2, warmup: 0.1 }).factor(progress), [
    (0.6 + 0.4 * Math.cos(0.05 * Math.PI)) / 2,
    0.6,
    0.2,
  ]);
});

const rosenbrock = ({ a, b }) =>
  T.add(T.square(T.sub(1, a)), T.mul(T.square(T.sub(b, T.square(a))), 100));
const start = { a: T.scalar(-1.2), b: T.scalar(1) };

test("L-BFGS solves Rosenbrock's valley, downhill all the way", async () => {
  const { params, trace, converged } = await lbfgs(rosenbrock, start);
  expectClose([params.a.item(), params.b.item()], [1, 1], 1e-5);
  expect([converged, trace.length < 60]).toEqual([true, true]);
  expect(trace).toEqual(trace.toSorted((p, q) => q - p));
  expect((await lbfgs(rosenbrock, start, { maxIterations: 3 })).converged).toBe(false);
});

test("L-BFGS backs away from points where the objective does not exist", async () => {
  const viaLog = (x) => T.sub(T.mul(x, 100), T.log(x));
  const viaFactor = (x) => T.sub(T.mul(x, 100), T.logDet(T.reshape(x, [1, 1])));
  for (const f of [viaLog, viaFactor])
    expectClose((await lbfgs(f, T.scalar(0.5))).params, 0.01, 1e-6);
  await expect(lbfgs(viaLog, T.scalar(-1))).rejects.toThrow(/not finite at the start/);
});
