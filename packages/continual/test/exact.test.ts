// Where learning in turn must give what learning all at once gives.
import { adam, cosineDecay } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import { finetune, fromp, joint, kPrior, laplace, replay, sFsvi, sfr, vcl, vogn } from "../src";
import { maximizeEvidence } from "../src/learners/laplace";
import { LINEAR, plane, ridge, getState, learnTasks, flattenLinear, withOnes } from "./support";

const settling = (learningRate, steps) => ({
  ...LINEAR,
  steps,
  optimizer: adam({ learningRate, schedule: cosineDecay({ final: 0 }) }),
});

describe("a mean under the prior N(0, 1) and unit noise", () => {
  const constant = (y) => ({ x: y.map(() => 0), y });
  const first = constant([1, 2, 3]);
  const second = constant([4]);
  const biasOf = ({ mean, logVariance }) =>
    [flattenLinear(mean), T.exp(flattenLinear(logVariance))].map((v) => v.toArray()[1]);
  const sampled = { ...settling(0.05, 1200), initialVariance: 0.1, trainingSamples: 200 };
  const natural = {
    ...LINEAR,
    steps: 1200,
    damping: 0,
    initialPrecision: 1,
    curvatureRate: 0.01,
    trainingSamples: 200,
  };

  test.each([
    ["vcl", vcl(sampled)],
    ["vcl in batches of one", vcl({ ...sampled, batchSize: 1, steps: 3000 })],
    [
      "s-fsvi",
      sFsvi({ ...sampled, priorVariance: 1, contextPoints: 1, box: [0, 1e-9], memoryPerTask: 1 }),
    ],
    [
      "the variational k-prior",
      kPrior({
        ...sampled,
        variational: true,
        priorPrecision: 1,
        functionWeight: 1,
        memoryPerTask: 1,
      }),
    ],
    ["vogn with the Gauss-Newton matrix", vogn({ ...natural, curvature: "gauss-newton" })],
  ])("%s gives N(1.5, 1/4) and then N(2, 1/5)", async (_, learner) => {
    const once = await learner.learn(first);
    expectClose(biasOf(getState(once).posterior), [1.5, 0.25], 0.02, 0);
    expectClose(biasOf(getState(await once.learn(second)).posterior), [2, 0.2], 0.02, 0);
  });

  test.each([
    ["memory", 3],
    ["data", 1],
    ["context", 4],
  ])("s-fsvi's scale %s counts one drawn row of 3 stored ones %i times", async (klScale, count) => {
    const options = { ...sampled, priorVariance: 1, contextPoints: 1, box: [0, 1e-9], klScale };
    const once = await sFsvi({ ...options, memoryPerTask: 3 }).learn(first);
    const [mean, variance] = biasOf(getState(once).posterior);
    const twice = await once.learn(constant([4, 4, 4, 4]));
    const precision = count / variance + 4;
    const expected = [((count * mean) / variance + 16) / precision, count / precision];
    expectClose(biasOf(getState(twice).posterior), expected, 0.02, 0);
  });

  test.each([1, 100])("a coreset is counted once, with a budget of %i", async (memoryBudget) => {
    const learner = await learnTasks(vcl({ ...sampled, memoryPerTask: 1, memoryBudget }), [
      constant([1, 2]),
      constant([3, 4]),
    ]);
    expect(learner.storedRows).toBe(Math.min(memoryBudget, 2));
    expectClose(biasOf(getState(learner).posterior.finished[0]), [2, 0.2], 0.02, 0);
  });

  test.each([
    [0, 3.75],
    [200, 4.4276],
  ])(
    "with %i draws, squared gradients give the precision %f",
    async (trainingSamples, precision) => {
      const learner = await vogn({ ...natural, trainingSamples }).learn(first);
      expectClose(biasOf(getState(learner).posterior), [1.5, 1 / precision], 0.02, 0);
    },
  );
});

describe("linear regression", () => {
  const tasks = [plane(1), plane(2), plane(3)];
  const exact = settling(0.05, 800);
  const meanOf = async (learner, some = tasks) =>
    flattenLinear(getState(await learnTasks(learner, some)).posterior.mean);
  const quadratic = { ...exact, priorPrecision: 2, structure: "full" };

  test.each([
    ["laplace", laplace({ ...quadratic, evidenceUpdates: 0 })],
    [
      "laplace in Kronecker factors",
      laplace({ ...quadratic, structure: "kronecker", evidenceUpdates: 0 }),
    ],
    ...[0, 2, 12].map((memoryPerTask) => [
      `k-prior with ${memoryPerTask} rows`,
      kPrior({ ...quadratic, functionWeight: 1, memoryPerTask }),
    ]),
    ["k-prior past its budget", kPrior({ ...quadratic, functionWeight: 1, memoryBudget: 5 })],
    [
      "the vanilla k-prior with all rows",
      kPrior({ ...quadratic, functionWeight: 1, structure: "none" }),
    ],
    ["replay of all rows", replay({ ...exact, priorPrecision: 2 })],
    ["joint", joint({ ...exact, priorPrecision: 2 })],
  ])("%s equals retraining", async (_, learner) =>
    expectClose(await meanOf(learner), ridge(tasks, 2).mean, 1e-5),
  );

  test("finetune knows the last task alone", async () =>
    expectClose(
      await meanOf(finetune({ ...exact, priorPrecision: 2 })),
      ridge(tasks.slice(2), 2).mean,
      1e-5,
    ));

  test("laplace has the variance of retraining", async () => {
    const learner = await learnTasks(laplace({ ...quadratic, evidenceUpdates: 0 }), tasks);
    const x = withOnes(tasks[0].x);
    const expected = T.diagonal(
      T.matmul(x, T.factorize(ridge(tasks, 2).hessian).solve(T.transpose(x))),
    );
    expectClose(learner.posterior().predict(tasks[0].x).epistemicVariance, expected, 1e-9);
  });

  test("sfr equals retraining when its inputs span the weights", async () => {
    const learner = sfr({
      ...exact,
      memoryPerTask: 3,
      strength: 3 / 12,
      weightDecay: 0,
      jitter: 1e-12,
    });
    expectClose(await meanOf(learner, tasks.slice(0, 2)), ridge(tasks.slice(0, 2), 0).mean, 1e-5);
  });

  test("fromp equals retraining after orthogonal features, but only with a memory of full rank", async () => {
    const orthogonal = {
      x: T.tensor([
        [1, 1],
        [1, -1],
        [-1, 2],
        [-1, -2],
      ]),
      y: [1, 0, 3, -1],
    };
    const options = {
      ...exact,
      strength: 1 / 12,
      priorPrecision: 1e-9,
      jitter: 1e-12,
      clipNorm: null,
    };
    const pair = [orthogonal, tasks[0]];
    const expected = ridge([orthogonal, tasks[0]], 0).mean;
    expectClose(await meanOf(fromp({ ...options, memoryPerTask: 3 }), pair), expected, 1e-5);
    expect(
      T.max(
        T.abs(T.sub(await meanOf(fromp({ ...options, memoryPerTask: 1 }), pair), expected)),
      ).item(),
    ).toBeGreaterThan(0.05);
  });

  test("vcl has the exact mean, and the inverse of the Hessian's diagonal for variances", async () => {
    const x = T.matmul(
      tasks[0].x,
      T.tensor([
        [1, 0.8],
        [0, 0.6],
      ]),
    );
    const task = { x, y: tasks[0].y };
    const { mean, logVariance } = getState(
      await vcl({ ...settling(0.05, 1500), initialVariance: 0.1, trainingSamples: 100 }).learn(
        task,
      ),
    ).posterior;
    const expected = ridge([task], 1);
    expectClose(flattenLinear(mean), expected.mean, 0.01);
    expectClose(T.exp(T.neg(flattenLinear(logVariance))), T.diagonal(expected.hessian), 0.02);
  });

  test("the evidence finds the precision that the exact marginal likelihood prefers", async () => {
    const [task] = tasks;
    const learner = await laplace({ ...quadratic, steps: 3000, evidenceUpdates: 10 }).learn(task);
    const y = T.tensor(task.y);
    const deviance = (precision) => {
      const covariance = T.factorize(T.addDiagonal(T.div(T.gram(withOnes(task.x)), precision), 1));
      return covariance.logDet().item() + T.matmul(y, covariance.solve(y)).item();
    };
    const found = getState(learner).posterior.precision.item();
    expect(deviance(found)).toBeLessThan(Math.min(deviance(found * 1.3), deviance(found / 1.3)));
  });
});

test("an evidence of NaN is an error, and not a prior precision", () => {
  const eigenvalues = T.tensor([1, 2]);
  expect(() => maximizeEvidence(NaN, eigenvalues, eigenvalues)).toThrow(T.NumericalError);
  expect(() => maximizeEvidence(1, T.tensor([1, NaN]), eigenvalues)).toThrow(/evidence is NaN/);
});
