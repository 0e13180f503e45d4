import {
  adam,
  bernoulli,
  gaussian,
  lbfgs,
  logLikelihood,
  mlp,
  probit,
  studentT,
  trainedNetwork,
} from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { adapt } from "../src";
import { normal, plane, ridge, flattenLinear } from "./support";

const line = mlp({ hidden: [], dtype: "float64" });

function drawLabelledRows(seed, rows) {
  const x = normal(seed, [rows, 3]);
  return { x, y: T.less(normal(seed + 9, [rows]), T.matmul(x, T.tensor([1, -1, 0.5]))).toArray() };
}

async function retrain(parts, precision, network = line) {
  const x = T.concat(parts.map((part) => part.x));
  const y = T.oneHot(
    parts.flatMap((part) => part.y),
    2,
  );
  const architecture = network.build([x.shape[1]], 1);
  const loss = (w) =>
    T.sub(
      T.mul(T.sum(T.square(T.ravelTree(w))), precision / 2),
      T.sum(logLikelihood(bernoulli(), {}, architecture.apply(w, x), y)),
    );
  const { params: weights } = await lbfgs(loss, architecture.init(T.randomKey(0)), {
    gradientTolerance: 1e-10,
    valueTolerance: 0,
  });
  return trainedNetwork({
    network,
    inputShape: [x.shape[1]],
    outputs: 1,
    weights,
    finalActivation: "sigmoid",
  });
}

const old = drawLabelledRows(1, 40);
const extra = drawLabelledRows(2, 10);
const exactly = { inputs: old.x, priorPrecision: 2, optimizer: "lbfgs" };

test.each([
  ["adding rows", [old], { add: extra }, [old, extra], 2],
  ["removing rows", [old, extra], { remove: extra }, [old], 2],
  ["a new prior", [old], { newPriorPrecision: 9 }, [old], 9],
  ["dropping a column", [old], { columns: [0, 1] }, [{ ...old, x: T.slice(old.x, 0, 2, 1) }], 2],
  [
    "adding rows under a new prior",
    [old],
    { add: extra, newPriorPrecision: 0.5 },
    [old, extra],
    0.5,
  ],
])("for logistic regression, %s equals retraining", async (_, before, change, after, precision) => {
  const adapted = await adapt(await retrain(before, 2), { ...exactly, ...change });
  expectClose(
    T.ravelTree(adapted.weights),
    T.ravelTree((await retrain(after, precision)).weights),
    1e-7,
  );
});

test.each([0, 3, 12])(
  "for linear regression the full curvature makes %i stored rows enough",
  async (memoryRows) => {
    const first = plane(1);
    const second = plane(2);
    const [a, b, bias] = ridge([first], 2).mean.toArray();
    const base = trainedNetwork({
      network: line,
      inputShape: [2],
      outputs: 1,
      weights: { dense0: { weight: [[a], [b]], bias: [bias] } },
    });
    const options = {
      ...exactly,
      inputs: first.x,
      likelihood: gaussian({ noiseVariance: 1 }),
      add: second,
      structure: "full",
      memoryRows,
    };
    expectClose(
      flattenLinear((await adapt(base, options)).weights),
      ridge([first, second], 2).mean,
      1e-7,
    );
  },
);

const deep = await retrain([old], 0.5, mlp({ hidden: [6, 6], dtype: "float64" }));

test("no change leaves a network where it is", async () =>
  expectClose(
    T.ravelTree((await adapt(deep, { ...exactly, memoryRows: 5 })).weights),
    T.ravelTree(deep.weights),
    1e-9,
  ));

test.each([undefined, { y: old.y, weight: 0.05, temperature: 2 }])(
  "a smaller network takes over the predictions, with the distillation %o",
  async (distillation) => {
    const options = {
      inputs: old.x,
      priorPrecision: 0.5,
      network: mlp({ hidden: [4] }),
      distillation,
      optimizer: adam({ learningRate: 0.03 }),
    };
    expectClose((await adapt(deep, options)).predict(old.x), deep.predict(old.x), 0.1);
  },
);

test.each([
  [line, {}, /needs a trained network/],
  [deep, { columns: [3] }, /columns has \[3\]/],
  [deep, { columns: [0], structure: "full" }, /cannot go with columns/],
  [deep, { add: { x: [[1, 2, 3]], y: [2] } }, /2 at row 0/],
  [deep, { memoryRows: 0 }, /no rows/],
  [deep, { weights: [1] }, /unknown option "weights"/],
  [deep, { add: { ...extra, weights: [1] } }, /unknown option "add.weights"/],
  [deep, { remove: { ...extra, weights: [1] } }, /unknown option "remove.weights"/],
  [deep, { add: { ...extra, task: "regression" } }, /add.task is "regression"/],
  [deep, { columns: [0, 0] }, /"columns": lists a column twice/],
  [deep, { likelihood: gaussian() }, /but it has gaussian/],
  [deep, { likelihood: studentT() }, /but it has student-t/],
  [deep, { likelihood: probit() }, /but it has probit/],
])("bad request %# is named", (base, change, message) =>
  expect(adapt(base, { ...exactly, ...change })).rejects.toThrow(message),
);

test("a likelihood is accepted for what it computes, whatever its name", async () => {
  const rename = (likelihood, type) => ({ ...likelihood, toJSON: () => ({ type }) });
  const add = { ...extra, task: "classification" };
  const run = async (likelihood, change = { add }) =>
    T.ravelTree(
      (await adapt(deep, { ...exactly, ...change, likelihood, steps: 3 })).weights,
    ).toArray();

  expect(await run(rename(bernoulli(), "logistic"))).toEqual(await run(bernoulli()));
  const fixedNoise = gaussian({ noiseVariance: 2 });
  expect(await run(rename(fixedNoise, "normal"), { add: extra })).toEqual(
    await run(fixedNoise, { add: extra }),
  );
  const { logLikelihood: unused, ...probitLink } = probit();
  await expect(run(rename(probitLink, "bernoulli"))).rejects.toThrow(/adapt needs/);
});
