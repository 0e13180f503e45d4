import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import * as T from "@fsvi/tensor-core";
import { expectClose, idxFile } from "#testing";
import { expect, onTestFinished, test, vi } from "vitest";
import {
  inferLayout,
  tableOf,
  permutedSequence,
  runSequence,
  splitSequence,
  tableSequence,
  toyGaussians,
  transfer,
} from "../src";
import { loadSequence } from "../src/node";

test("transfer follows its definitions", () => {
  const { final, backward, forward } = transfer(
    [[0.9], [0.8, 1], [0.5, 0.8, 0.8]],
    [0.1, 0.9, 0.6],
  );
  expectClose([final, backward, forward], [0.7, -0.3, 0.15]);
  expect(transfer([[0.9]])).toEqual({ final: 0.9 });
  expect(() => transfer([[1, 1]])).toThrow(/i \+ 1 scores/);
});

const images = {
  x: T.reshape(T.arange(32, "float32"), [8, 2, 2, 1]),
  y: [0, 1, 2, 3, 0, 1, 2, 3],
  task: "classification",
};
const parts = { train: images, test: images };
const halves = splitSequence(
  parts,
  new Map([
    ["low", [0, 1]],
    ["high", [2, 3]],
  ]),
);

test("a split keeps each image with its label", () => {
  const { x, y } = halves.tasks[1].train();
  expect([y, T.min(x, [1, 2, 3]).toArray()]).toEqual([
    [2, 3, 2, 3],
    [8, 12, 24, 28],
  ]);
});

test("a permutation is the same for both parts of a task, and differs between tasks", () => {
  const { tasks } = permutedSequence(parts, { tasks: 5 });
  for (const task of tasks) expectClose(task.train().x, task.test().x, 0);
  expect(new Set(tasks.map((task) => `${task.train().x.data()}`)).size).toBeGreaterThan(2);
});

test("the toy has its published clusters, and new points to test on", () => {
  const task = toyGaussians().tasks[2];
  expectClose(
    T.mean(T.reshape(task.train().x, [-1, 2, 2]), 0),
    [
      [1.3, 0.4],
      [1, 0.1],
    ],
    0.015,
  );
  expect(task.test().x.data()[0]).not.toBe(task.train().x.data()[0]);
});

test("a run scores each task so far, through its own head", async () => {
  // It answers with the first label of the last task that each head was given.
  const parrot = (answers) => ({
    learn: async ({ y }, { head }) => parrot({ ...answers, [head]: y[0] }),
    posterior: (head) => ({
      predict: (x) => ({ label: new Array(x.shape[0]).fill(answers[head]) }),
    }),
  });
  expect(await runSequence(parrot({}), halves)).toMatchObject({
    matrix: [[0.5], [0.5, 0.5]],
    backward: 0,
    forward: 0,
  });
  expect(await runSequence(parrot({}), { ...halves, heads: "one" })).toMatchObject({
    matrix: [[0.5], [0, 0.5]],
    final: 0.25,
    backward: -0.5,
  });
});

const rows = Array.from(
  { length: 40 },
  (_, i) => `${i},${i < 20 ? "west" : "east"},${"abcd"[(i % 2) + (i < 20 ? 0 : 2)]}`,
);
const layoutOf = (lines) =>
  inferLayout(
    tableOf(lines.map((line) => line.split(",")).map(([x, site, y]) => ({ x, site, y }))),
  );

test("a table's tasks come in order, with their own rows and classes, and without their column", () => {
  const { tasks } = tableSequence(layoutOf(rows), "site");
  const train = tasks[1].train();
  const held = tasks[1].test();
  expect([tasks.map(({ name }) => name), train.classes, train.x.shape]).toEqual([
    ["west", "east"],
    ["c", "d"],
    [18, 1],
  ]);
  expect([...train.x.data(), ...held.x.data()].sort((a, b) => a - b)).toEqual(
    rows.slice(20).map((_, i) => 20 + i),
  );
  expect(() => tableSequence(layoutOf(rows.slice(0, 25)), "site")).toThrow(/"east" has 5 rows/);
  expect(() => tableSequence(layoutOf(rows.with(3, "3,,a")), "site")).toThrow(
    /record 4.*names no task/,
  );
});

test("Omniglot has a task for each alphabet, and says where to put its files", async () => {
  const root = mkdtempSync(join(tmpdir(), "fsvi-"));
  onTestFinished(() => {
    vi.unstubAllEnvs();
    rmSync(root, { recursive: true });
  });
  vi.stubEnv("FSVI_DATA_PATH", root).stubEnv("FSVI_CACHE", root);
  await expect(loadSequence("sequential-omniglot")).rejects.toThrow(/omniglot.*FSVI_DATA_PATH/);
  mkdirSync(join(root, "omniglot"));
  const labels = Array.from({ length: 80 }, (_, i) => Math.floor(i / 20));
  writeFileSync(join(root, "omniglot/images-idx3-ubyte.gz"), idxFile([80, 1, 1], labels));
  writeFileSync(join(root, "omniglot/labels-idx1-ubyte.gz"), idxFile([80], labels));
  writeFileSync(
    join(root, "omniglot/classes.csv"),
    "alphabet,label\nGreek,0\nGreek,1\nLatin,2\nLatin,3",
  );
  const { tasks } = await loadSequence("sequential-omniglot");
  expect([tasks[1].name, tasks[1].train().y.length, tasks[1].test().y]).toEqual([
    "Latin",
    32,
    [2, 2, 2, 2, 3, 3, 3, 3],
  ]);
});
