import { layeredNetwork, load, readMetadata, save } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { bars, check, expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import * as C from "../src";
import version1 from "./fixtures/learner-1.json";
import { accuracy, blobs, SMALL, learnTasks } from "./support";

const { optimizer, ...natural } = SMALL;
const brisk = { initialPrecision: 300, curvatureRate: 0.03 };
const small = (factory, options) =>
  factory({ ...natural, steps: 250, ...(factory === C.vogn ? brisk : { optimizer }), ...options });
const pairs = (seed) => [0, 2, 4].map((first) => blobs([first, first + 1], seed + first));
const training = pairs(1);
const testing = pairs(11);

describe.each([
  ["s-fsvi", C.sFsvi, { memoryPerTask: 10, contextPoints: 10 }],
  [
    "s-fsvi with a full covariance and more points",
    C.sFsvi,
    { covariance: "full", contextPoints: 8, boxPoints: 2, selection: "scored" },
  ],
  ["sfr", C.sfr, { memoryPerTask: 20, curvatureFloor: 0.01 }],
  ["sfr's L2 variant", C.sfr, { coupling: "identity", selection: "leverage" }],
  [
    "sfr with tasks that take turns, and part of the rows",
    C.sfr,
    { memoryPerTask: 20, curvatureFloor: 0.01, tasksPerStep: 1, curvatureRows: 30 },
  ],
  ["fromp", C.fromp, {}],
  ["fromp with tasks that take turns", C.fromp, { tasksPerStep: 1 }],
  [
    "fromp, refreshed and linearised",
    C.fromp,
    { refreshEvery: 100, jitter: 0.01, predictive: "linearized", proximity: 0.1 },
  ],
  ["fromp's L2 variant", C.fromp, { kernel: "identity" }],
  [
    "fromp by natural gradients",
    C.fromp,
    { inference: "ogn", ogn: brisk, jitter: 0.01, memoryPerTask: 10 },
  ],
  [
    "variational fromp",
    C.fromp,
    { inference: "variational", jitter: 0.01, memoryPerTask: 10, priorPrecision: 1 },
  ],
  ["k-prior", C.kPrior, {}],
  ["k-prior in Kronecker factors", C.kPrior, { structure: "kronecker" }],
  ["vcl with a coreset", C.vcl, { memoryPerTask: 20, steps: 500 }],
  ["replay", C.replay, {}],
  ["joint", C.joint, {}],
])("%s", (_, factory, options) => {
  test("keeps old classes as new ones come, and resumes from a file as if it had never stopped", async () => {
    const before = await learnTasks(small(factory, options), training.slice(0, 2));
    const after = await before.learn(training[2]);
    const resumed = await C.loadLearner(C.saveLearner(before)).learn(training[2]);
    expect(Buffer.compare(C.saveLearner(resumed), C.saveLearner(after))).toBe(0);
    expect(after.posterior().classes).toEqual([0, 1, 2, 3, 4, 5]);
    expect(Math.min(...testing.map((task) => accuracy(after.posterior(), task)))).toBeGreaterThan(
      0.85,
    );
  });
});

test("finetune forgets them", async () =>
  expect(
    accuracy((await learnTasks(small(C.finetune), training)).posterior(), testing[0]),
  ).toBeLessThan(0.3));

// One set of inputs, halved in three ways.
const halves = (seed) =>
  [0, 1, 2].map((turn) => {
    const { x, y, task } = blobs([0, 1, 2, 3, 4, 5], seed + turn, 120);
    return { x, y: y.map((c) => (c + turn) % 6 < 3), task };
  });

test.each([
  ["laplace", C.laplace, {}],
  ["laplace with the full curvature", C.laplace, { structure: "full", evidenceUpdates: 0 }],
  ["ewc", C.ewc, { strength: 100 }],
  ["vcl", C.vcl, { priorPrecision: 0.1 }],
  ["vogn", C.vogn, {}],
  ["s-fsvi", C.sFsvi, { memoryPerTask: 0 }],
])("%s keeps each head without storing a row, across a file", async (_, factory, options) => {
  let learner = small(factory, options);
  for (const [i, task] of halves(1).entries())
    learner = C.loadLearner(C.saveLearner(await learner.learn(task, { head: `cut ${i}` })));
  expect([learner.storedRows, learner.heads]).toEqual([0, ["cut 0", "cut 1", "cut 2"]]);
  expect(
    Math.min(...halves(11).map((task, i) => accuracy(learner.posterior(`cut ${i}`), task))),
  ).toBeGreaterThan(0.85);
  expect(() => learner.posterior()).toThrow(/Name a head.*"cut 2"/);
});

test.each(
  [C.sFsvi, C.sfr, C.fromp, C.kPrior, C.replay].map((factory) => small(factory, { steps: 800 })),
)("$name keeps a curve that comes in pieces", async (learner) => {
  const pieces = [0, 2].map((start) => {
    const x = Array.from({ length: 60 }, (_, i) => start + i / 30);
    return { x, y: x.map((t, i) => 100 + 10 * Math.sin(2 * t) + Math.sin(i * i)) };
  });
  const x = [0.3, 1, 1.7, 2.5, 3.5];
  expectClose(
    (await learnTasks(learner, pieces)).posterior().predict(x).mean,
    x.map((t) => 100 + 10 * Math.sin(2 * t)),
    0.02,
  );
});

test("a convolutional network learns images", async () => {
  const layers = [
    { type: "conv", filters: 8, padding: "same", activation: "relu" },
    { type: "globalMaxPool" },
    { type: "dense" },
  ];
  const learner = await learnTasks(
    small(C.sfr, {
      network: layeredNetwork({ layers }),
      steps: 200,
      batchSize: 16,
      memoryPerTask: 5,
    }),
    [bars(100), bars(50, 3)],
  );
  expect(accuracy(learner.posterior(), bars(40, 2))).toBeGreaterThan(0.9);
});

test("the memory stays within its budget, and the file stops growing", async () => {
  let learner = small(C.replay, { steps: 1, memoryPerTask: 30, memoryBudget: 60 });
  const sizes = [];
  for (let i = 0; i < 4; i++) {
    learner = await learner.learn(blobs([0, 1], i));
    sizes.push([learner.storedRows, C.saveLearner(learner).length]);
  }
  expect(sizes.map(([rows]) => rows)).toEqual([30, 60, 60, 60]);
  expect(sizes[3][1] - sizes[1][1]).toBeLessThan(500);
});

test("a head warns until it has learned from 200 rows, also after a file", async () => {
  const listWarnings = (learner, head) => learner.posterior(head).diagnostics.warnings;
  const few = await small(C.replay, { steps: 1 }).learn(blobs([0, 1], 1, 199));
  const expected = [expect.stringMatching(/only 199 rows.*far too sure/)];
  expect(listWarnings(few)).toEqual(expected);
  expect(listWarnings(C.loadLearner(C.saveLearner(few)))).toEqual(expected);
  expect(load(save(few.posterior())).diagnostics.warnings).toEqual(expected);

  const enough = await few.learn(blobs([0], 2, 1));
  const twoHeads = await enough.learn(blobs([0, 1], 3, 30), { head: "new" });
  expect(listWarnings(twoHeads, "main")).toEqual([]);
  expect(listWarnings(twoHeads, "new")).toEqual([expect.stringMatching(/only 30 rows/)]);
});

describe("mistakes", async () => {
  const learner = await small(C.sfr, { steps: 1, memoryPerTask: 2 }).learn(training[0]);
  const bytes = C.saveLearner(learner, { metadata: { week: 1 } });

  test.each([
    [() => learner.learn({ x: [[1, 2]], y: [1] }), /earlier ones were not/],
    [() => learner.learn({ ...training[1], x: T.zeros([100, 3]) }), /\[100, 3\]/],
    [() => learner.learn({ ...training[0], y: training[0].y.map(String) }), /another type/],
    [() => learner.posterior("other"), /no head "other"/],
    [() => C.sfr().posterior(), /learned nothing/],
    [() => C.saveLearner(C.sfr()), /has learned a task/],
    [() => C.sfr({ network: "small-resnet" }).learn(bars(4)), /Batch normalisation/],
    [() => C.laplace({ structure: "full" }).learn(bars(4)), /kronecker/],
    [() => learner.learn(training[1], { weights: [1] }), /unknown option "weights"/],
    [() => C.saveLearner(learner, { metdata: 1 }), /unknown option "metdata"/],
    [() => load(bytes), /loadLearner/],
    [() => C.loadLearner(save(learner.posterior())), /not a learner/],
  ])("%# is named", (attempt, message) =>
    expect((async () => attempt())()).rejects.toThrow(message),
  );

  test("metadata is kept", () => expect(readMetadata(bytes)).toEqual({ week: 1 }));

  test("a damaged file opens, or gives a ModelFileError", () =>
    check(
      fc.property(fc.nat(2500), fc.nat(127), (place, value) => {
        try {
          C.loadLearner(bytes.with(place, value));
        } catch (error) {
          expect(error.name).toBe("ModelFileError");
        }
      }),
      100,
    ));
});

// Never write a fixture again: users' files cannot be.
test.each(version1.learners)(
  "a version 1 file of $name predicts as it did, and learns on",
  async ({ base64, probabilities }) => {
    const learner = C.loadLearner(Buffer.from(base64, "base64"));
    expectClose(learner.posterior("a").predict(version1.x).probabilities, probabilities, 1e-5);
    expect((await learner.learn(training[2], { head: "a" })).learned).toBe(3);
  },
);
