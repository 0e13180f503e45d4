import { bernoulli, load, mlp, save, trainedNetwork } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { laplace, probitLogits, rgpr } from "../src";
import { classData, dense, line, normal, QUARTER, randomNetwork } from "./support";

const UNTUNED = { tune: "none", tuneResidual: false };
const average = (values) => values.reduce((a, b) => a + b) / values.length;

test("under the probit a cubic variance takes the confidence to a half, and a quadratic one does not", () => {
  const distance = T.tensor([1, 1e2, 1e4, 1e6]);
  const confidence = (extra) => T.sigmoid(probitLogits(distance, T.add(T.square(distance), extra)));
  expectClose(
    confidence(T.div(T.pow(distance, 3), 3)),
    [0.69214117, 0.56766713, 0.50690841, 0.50069099],
    1e-8,
  );
  expectClose(T.slice(confidence(0), 3, 4), [0.83142623], 1e-8);
});

test("in regression the mean stays, and the variance rises by the residual's", async () => {
  const options = { network: line(1, 0), likelihood: QUARTER };
  const data = { x: [4, 8], y: [4, 8] };
  const probe = [6, 12, -2];
  const base = await laplace({ ...options, tune: "none" }).fit(data);
  const posterior = await rgpr({ ...options, ...UNTUNED, residualScale: 0.5 }).fit(data);
  const p = base.predict(probe);
  const q = posterior.predict(probe);
  expect(q.mean).toEqual(p.mean);
  expectClose(
    q.variance.map((v, i) => v - p.variance[i]),
    [0, 3, 4].map((z) => (0.5 * z ** 3) / 3),
  );
  const added = T.sub(
    T.tensor(posterior.covariance([8, 10, 2])),
    T.tensor(base.covariance([8, 10, 2])),
  );
  expectClose(T.mul(added, 2), [1 / 3, 5 / 6, 0, 5 / 6, 8 / 3, 0, 0, 0, 8 / 3]);

  const count = 4000;
  const draws = T.sub(T.tensor(posterior.sampleFunctions([8, 10], { count })), T.tensor([8, 10]));
  expectClose(
    T.div(T.gram(T.transpose(draws)), count),
    posterior.covariance([8, 10]),
    4 * Math.sqrt(2 / count),
    0,
  );
});

test.each([
  // The mean is 2 and the mean absolute value 6, so the probes are 0, 1 and 3 units away.
  [
    [-4, 8],
    [2, 8, -16],
  ],
  // An input that is always 0 is measured as it is.
  [
    [0, 0],
    [0, 1, -3],
  ],
])("in magnitudes, the residual from %j has the cubic variance", async (x, probe) => {
  const options = { network: line(1, 0), likelihood: QUARTER };
  const base = await laplace({ ...options, tune: "none" }).fit({ x, y: x });
  const method = rgpr({ ...options, ...UNTUNED, residualScale: 3, residualUnit: "magnitude" });
  const posterior = await method.fit({ x, y: x });
  const added = T.sub(T.tensor(posterior.covariance(probe)), T.tensor(base.covariance(probe)));
  expectClose(T.diagonal(added), [0, 1, 27]);
});

const network = randomNetwork([dense(8, "relu"), dense(8, "relu")], [3], 10);
const data = classData(60, [3], 10);
const far = T.mul(normal(5, [20, 3]), 1e8);

test("a vanishing residual gives the base predictive, and any other gives 1 / k far away", async () => {
  const base = await laplace({ network, tune: "none", priorPrecision: 100 }).fit(data);
  const withScale = (residualScale) =>
    rgpr({ network, ...UNTUNED, priorPrecision: 100, residualScale }).fit(data);
  expectClose(
    (await withScale(1e-300)).predict(data.x).probabilities,
    base.predict(data.x).probabilities,
  );
  expect(average(base.predict(far).confidence)).toBeGreaterThan(0.5);
  const posterior = load(save(await withScale(1e-3)), { methods: [rgpr] });
  expectClose(posterior.predict(far).confidence, Array(20).fill(0.1), 2e-3);
});

test.each(["sampled", "network"])(
  "with 100 draws the %s confidence stops at a multinomial's largest share",
  async (predictive) => {
    const method = rgpr({ network, ...UNTUNED, residualScale: 1e3, predictive });
    const confidences = [];
    for (let seed = 0; seed < 30; seed++)
      confidences.push(
        (await method.fit(data, { seed })).predict(T.slice(far, 0, 1)).confidence[0],
      );
    // One such share has a deviation of 0.018.
    expectClose(average(confidences), 0.151, (4 * 0.018) / Math.sqrt(30));
  },
);

test("tuning with outliers leaves more uncertainty on them than tuning without", async () => {
  const sharp = trainedNetwork({
    network: mlp({ hidden: [] }),
    inputShape: [1],
    outputs: 1,
    weights: { dense0: { weight: [[8]], bias: [0] } },
  });
  const x = T.linspace(-1, 1, 300).toArray();
  const confidence = async (outlierWeight) => {
    const method = rgpr({
      network: sharp,
      likelihood: bernoulli(),
      tune: "none",
      outlierWeight,
      outlierLoss: "log-probability",
    });
    return (
      await method.fit({ x, y: x.map((v) => Number(v > 0)), task: "classification" })
    ).predict([3]).confidence[0];
  };
  expect(await confidence(0.5)).toBeLessThan((await confidence(0)) - 0.05);
});
