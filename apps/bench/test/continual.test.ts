import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { csv, printed, workspace } from "./support";

const { fsvi, output, read, write } = workspace();
const BRIEF = ["--set", "steps=400", "--set", "network.hidden=[12]"];

const NAMES = ["ash", "beech", "cedar", "<b>elm"];
const tree = (c, i) => `${c + 0.1 * Math.sin(i)},${(c % 2) + 0.1 * Math.cos(3 * i)},${NAMES[c]}`;
write(
  "first.csv",
  csv("girth,height,kind", 40, (i) => tree(i % 2, i)),
);
write(
  "second.csv",
  csv("girth,height,kind", 40, (i) => tree(2 + (i % 2), i)),
);
write(
  "trees.csv",
  csv(
    "year,girth,height,kind",
    120,
    (i) => `<i>${2020 + Math.floor(i / 60)},${tree(2 * Math.floor(i / 60) + (i % 2), i)}`,
  ),
);
const curve = (start, rows) =>
  csv("x,y", rows, (i) => `${(start + i) / 5},${Math.sin((start + i) / 5)}`);
write("early.csv", curve(0, 20));
write("late.csv", curve(20, 20));

test("continual scores learners on a table's tasks, and draws them", () => {
  const flags = ["--task-column", "year", "--methods", "finetune,replay", "--runs", "2", "--json"];
  const { results } = JSON.parse(output("continual", "trees.csv", ...flags, ...BRIEF));
  expect(results).toMatchObject([
    {
      method: "replay",
      accuracy: { mean: 1, se: 0 },
      matrix: [[1], [1, 1]],
      backwardTransfer: { mean: 0 },
      forwardTransfer: { mean: 0 },
    },
    { method: "finetune", storedRows: 0 },
  ]);
  expect(results[1].backwardTransfer.mean).toBeLessThan(-0.5);
  expect(read("fsvi-report/report.html")).toMatch(/replay after task &#60;i&#62;2021/);
});

test("a saved learner takes new classes, and a new head", async () => {
  output("fit", "first.csv", "--learner", "replay", "--out", "a.fsvi", ...BRIEF);
  expect(output("update", "a.fsvi", "second.csv", "--out", "b.fsvi")).toMatch(/80 rows of 2 tasks/);
  expect(JSON.parse(output("score", "b.fsvi", "trees.csv", "--json")).accuracy).toBe(1);
  output("update", "a.fsvi", "second.csv", "--head", "evergreen", "--out", "a.fsvi");
  expect(
    (await printed(output("predict", "a.fsvi", "second.csv", "--head", "evergreen"))).columns.slice(
      3,
    ),
  ).toEqual(["p_cedar", "p_<b>elm"]);
  expect(fsvi("update", "a.fsvi", "second.csv", "--out", "c.fsvi")).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/Name a head/),
  });
});

test("a saved Gaussian process takes new rows", async () => {
  output("fit", "early.csv", "--method", "gp", "--out", "gp.fsvi");
  output("update", "gp.fsvi", "late.csv", "--out", "gp.fsvi");
  const { rows } = await printed(output("predict", "gp.fsvi", "late.csv"));
  expectClose(
    rows.map(([mean]) => Number(mean)),
    rows.map((_, i) => Math.sin(4 + i / 5)),
    0.01,
  );
  output("fit", "early.csv", "--method", "map", "--out", "map.fsvi", ...BRIEF);
  expect(fsvi("update", "map.fsvi", "late.csv", "--out", "x").stderr).toMatch(
    /map cannot take new rows.*--learner/,
  );
});

test.each([
  [["continual", "trees.csv"], /--task-column/],
  [["continual", "split-nothing"], /neither a file nor one of toy-gaussians/],
  [["continual", "toy-gaussians", "--methods", "gp"], /no learner "gp"/],
])("%s is refused", (args, message) =>
  expect(fsvi(...args)).toMatchObject({ status: 2, stderr: expect.stringMatching(message) }),
);
