import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  adam,
  DivergenceError,
  dropout,
  ensemble,
  gaussian,
  load,
  map,
  mlp,
  OptionError,
  save,
  sgd,
  weightSamples,
} from "../src";
import { wave } from "../src/conformance/support";
import { batchMean, prepareProblem, scoreHeldOut, setUpNetwork } from "../src/authoring";
import { gatherBatch, shuffleBatches } from "../src/training/batches";

test("an epoch visits each row once, and a short last batch is a mean over its own rows", () => {
  check(
    fc.property(fc.integer({ min: 1, max: 12 }), fc.integer({ min: 1, max: 12 }), (rows, size) => {
      const values = T.reshape(T.arange(rows, "float64"), [rows, 1]);
      const batches = shuffleBatches(T.arange(rows).data(), size, T.randomKey(1));
      for (let epoch = 0; epoch < 2; epoch++) {
        const seen = Array.from({ length: Math.ceil(rows / size) }, () => {
          const indices = batches.next().value;
          const real = indices.toArray().filter((i) => i >= 0);
          const batch = gatherBatch({ x: values, y: values }, indices, rows);
          expectClose(
            batchMean(T.squeeze(batch.y, 1), batch),
            real.reduce((a, b) => a + b) / real.length,
          );
          return real;
        });
        expect(seen.flat().sort((a, b) => a - b)).toEqual(T.arange(rows).toArray());
      }
    }),
  );
});

test.each([10, 5])("map reaches the ridge solution with batches of %i", async (batchSize) => {
  const x = T.linspace(-1, 2, 10);
  const y = T.add(T.sin(T.mul(x, 3)), x);
  const features = T.stack([x, T.ones([10])]);
  const exact = T.factorize(T.addDiagonal(T.gram(features), 0.5 * 4))
    .solve(T.matmul(features, y))
    .toArray();
  const method = map({
    network: mlp({ hidden: [] }),
    likelihood: gaussian({ noiseVariance: 0.5 }),
    priorPrecision: 4,
    standardize: false,
    batchSize,
  });
  expectClose(
    (await method.fit({ x, y })).predict([0, 1]).mean,
    [exact[1], exact[0] + exact[1]],
    5e-3,
  );
});

test("early stopping keeps the best checkpoint, and held-out rows widen an overfitted noise", async () => {
  const data = { x: wave(100, 1).x, y: wave(100, 2).y };
  const options = {
    network: mlp({ hidden: [32, 32] }),
    steps: 1500,
    priorPrecision: 0,
    patience: 0.1,
  };
  const stopped = await map({ ...options, validationFraction: 0.3 }).fit(data);
  const { steps, validation } = stopped.diagnostics;
  expect([validation.rows, steps - validation.bestStep]).toEqual([30, 150]);

  // The targets are unrelated to the inputs, with a variance near 0.7.
  expect(stopped.predict([[0, 0]]).variance[0]).toBeGreaterThan(0.4);
  expect(
    (await map({ ...options, validationFraction: 0 }).fit(data)).predict([[0, 0]]).variance[0],
  ).toBeLessThan(0.2);
});

test("timers run during a fit, and can abort it", async () => {
  await expect(
    map({ steps: 1e8, validationFraction: 0 }).fit(wave(20, 1), {
      signal: AbortSignal.timeout(50),
    }),
  ).rejects.toThrow(/timeout/);
});

test.each([sgd({ learningRate: 1e3 }), adam({ learningRate: 1e4 })])(
  "a diverging fit names the step and a remedy (%#)",
  async (optimizer) => {
    const fit = map({ optimizer, steps: 200 }).fit(wave(200, 1));
    await expect(fit).rejects.toThrow(DivergenceError);
    await expect(fit).rejects.toThrow(/at step \d+.*Lower optimizer.learningRate/);
  },
);

test("a rare huge loss that the first batch missed is no divergence", async () => {
  const y = Array.from({ length: 200 }, (_, i) => (i % 50 === 7 ? 100 : 0));
  const method = map({
    likelihood: gaussian({ noiseVariance: 1 }),
    standardize: false,
    validationFraction: 0,
    batchSize: 4,
    steps: 2500,
  });
  const { lossTrace } = (await method.fit({ x: y.map(() => 0), y })).diagnostics;
  // The first batch has a loss near 1, and the four outliers make the mean about 100.
  expect(lossTrace.at(-1)).toBeGreaterThan(40);
});

test("options are checked at once, and survive JSON", () => {
  expect(() => map({ stpes: 5 })).toThrow(
    /map: unknown option "stpes". Its options are: network, /,
  );
  expect(() => map({ steps: 0 })).toThrow(/option "steps"/);
  expect(() => map({ network: { type: "mlp", hiden: [3] } })).toThrow(
    /option "network": mlp: unknown option "hiden"/,
  );
  expect(() => map({ network: mlp })).toThrow(/a function that was not called/);
  expect(() => map({ optimizer: mlp() })).toThrow(/\(adam, sgd, adagrad\), not a network/);
  expect(() => map({ likelihood: "constructor" })).toThrow(OptionError);
  const json = JSON.stringify(
    dropout({ optimizer: sgd({ schedule: "step" }), likelihood: "student-t" }).options,
  );
  expect(JSON.stringify(dropout(JSON.parse(json)).options)).toBe(json);
});

test("fit checks its own arguments", async () => {
  await expect(map().fit(wave(5, 1), { sed: 1 })).rejects.toThrow(/fit: unknown option "sed"/);
  await expect(map().fit({ ...wave(5, 1), task: "ranking" })).rejects.toThrow(
    /the task is "ranking"/,
  );
  await expect(map().fit()).rejects.toThrow(/\{ x, y \}/);
  await expect(dropout({ network: mlp({ hidden: [] }) }).fit(wave(5, 1))).rejects.toThrow(
    /hidden layer/,
  );
});

test("held-out rows soften a classifier that has memorised noise, and the temperature is saved", async () => {
  const data = { x: wave(200, 1).x, y: wave(200, 2).y.map((y) => y > 0), task: "classification" };
  const setup = setUpNetwork(prepareProblem(data, {}), mlp({ hidden: [] }));
  const sharp = {
    dense0: {
      weight: T.tensor(
        [
          [
            [9, -9],
            [9, -9],
          ],
        ],
        { dtype: "float32" },
      ),
      bias: T.zeros([1, 2], "float32"),
    },
  };
  const { likelihoodParams, loss } = scoreHeldOut(
    weightSamples(setup.architecture, sharp),
    setup.likelihood,
    {},
    gatherBatch(setup.data, T.arange(200), 200),
  );
  expect(likelihoodParams.logTemperature.item()).toBeGreaterThan(3);
  expect(loss.item()).toBeLessThan(Math.LN2 + 1e-3);

  const posterior = await ensemble({ steps: 100, members: 2 }).fit(data);
  expect(Buffer.from(save(posterior)).includes("likelihood.logTemperature")).toBe(true);
  expect(load(save(posterior)).predict(data.x).probabilities).toEqual(
    posterior.predict(data.x).probabilities,
  );
});
