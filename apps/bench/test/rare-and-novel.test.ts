// Rare classes, and rows that are unlike the training rows.
import { readMetadata } from "@fsvi/model";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { computeExcessProbability } from "../src/novelty";
import version1 from "./fixtures/format-1.json";
import novelty1 from "./fixtures/novelty-1.json";
import { BRIEF, csv, printed, workspace } from "./support";

const { fsvi, output, read, write } = workspace();

const noise = (i) => Math.abs(Math.sin(i * 12.9898) * 43758.5453) % 1;
const MAP = ["--method", "map", ...BRIEF];

test("--class-conditional covers a rare class that --conformal misses", () => {
  const customers = (count, from) =>
    csv("spend,churned", count, (i) =>
      i % 20 ? `${noise(from + i)},no` : `${0.1 + 0.9 * noise(from + i)},yes`,
    );
  write("train.csv", customers(2000, 0));
  write("test.csv", customers(4000, 5000));
  const scoreRare = (flag) => {
    output("fit", "train.csv", ...MAP, flag, "--calibration-share", "0.5", "--out", "m.fsvi");
    return JSON.parse(output("score", "m.fsvi", "test.csv", "--json")).perClass[1];
  };
  expect(scoreRare("--conformal")).toMatchObject({ label: "yes", count: 200, coverage: 0 });
  // With 50 calibration rows and 200 test rows the coverage has a deviation of 0.047.
  expect(scoreRare("--class-conditional").coverage).toBeGreaterThan(0.76);
  const { labels } = readMetadata(read("m.fsvi", null)).calibration;
  expect(labels.filter((label) => label === "yes")).toHaveLength(50);
  expect(output("score", "m.fsvi", "test.csv")).toMatch(
    /AUROC[^]*average precision of yes[^]*class +rows +precision +recall.*90% coverage\nno +3800/,
  );
});

test("a class with too few rows is in every set, and each command says so", async () => {
  write(
    "few.csv",
    csv("size,kind", 100, (i) => `${noise(i)},${i < 5 ? "odd" : "ab"[+(i < 25)]}`),
  );
  const warning = /needs 9 calibration rows.*every label set.*: "odd" \(1\)\./;
  expect(fsvi("fit", "few.csv", ...MAP, "--class-conditional", "--out", "f").stderr).toMatch(
    warning,
  );
  expect(fsvi("score", "f", "few.csv").stderr).toMatch(warning);
  const { stdout, stderr } = fsvi("predict", "f", "few.csv", "--novelty");
  expect(stderr).toMatch(warning);
  const { columns, rows } = await printed(stdout);
  expect(columns.slice(-2)).toEqual(["label_set", "novelty"]);
  expect(rows.every((row) => row.at(-2).includes("odd"))).toBe(true);
  expect(
    fsvi("fit", "few.csv", "--target", "size", "--class-conditional", "--out", "f").stderr,
  ).toMatch(/--class-conditional is for classification/);
});

const houses = (count, from, { unit = 1, street = undefined } = {}) =>
  csv("street,sold,area,price", count, (i) => {
    const area = 50 + 100 * noise(from + i);
    const sold = new Date(Date.UTC(2020, 0, 1 + 1000 * noise(from - i - 0.5))).toISOString();
    return `${street ?? ["Elm", "Oak", "Ash"][i % 3]},${sold.slice(0, 10)},${area * unit},${2 * area + noise(i)}`;
  });

test.each([20, 300])("predict names the column to blame, from %d training rows", (count) => {
  write("houses.csv", houses(count, 0));
  output("fit", "houses.csv", ...MAP, "--out", "h.fsvi");
  const predictNotes = (change) => {
    write("new.csv", houses(100, 9000, change));
    return fsvi("predict", "h.fsvi", "new.csv").stderr;
  };
  expect(predictNotes({})).toBe("");
  expect(predictNotes({ unit: 100 })).toMatch(/100 of 100 rows are unlike.*blame is "area"/);
  expect(predictNotes({ unit: 0.01 })).toMatch(/rows are unlike.*blame is "area"/);
  if (count > 20) expect(predictNotes({ street: "Yew" })).toMatch(/blame is "street"/);
});

test("update keeps the novelty reference", () => {
  write("houses.csv", houses(30, 0));
  write("more.csv", houses(10, 100));
  output("fit", "houses.csv", "--method", "gp", "--out", "a.fsvi");
  output("update", "a.fsvi", "more.csv", "--out", "b.fsvi");
  const [before, after] = ["a.fsvi", "b.fsvi"].map((name) => readMetadata(read(name, null)));
  expect([after, after.novelty.version]).toEqual([before, 1]);
});

test("--novelty on a file without a reference says to refit", () => {
  write("old.fsvi", Buffer.from(version1.models[0].base64, "base64"));
  write("rows.csv", version1.rows);
  const { status, stdout, stderr } = fsvi("predict", "old.fsvi", "rows.csv", "--novelty");
  expect([status, stdout, stderr]).toEqual([2, "", expect.stringMatching(/Refit it/)]);
});

test("a stored version 1 novelty reference and version 2 calibration give what they did", async () => {
  write("old.fsvi", Buffer.from(novelty1.base64, "base64"));
  write("rows.csv", novelty1.rows);
  const lastCells = async (text) => (await printed(text)).rows.map((row) => row.slice(-2));
  expect(await lastCells(output("predict", "old.fsvi", "rows.csv", "--novelty"))).toEqual(
    await lastCells(novelty1.predictions),
  );
});

test("the count of unusual rows is beta-binomial", () => {
  // Under 100 held-out rows, a row must pass them all: the 5 new rows must be the top 5 of 15.
  expectClose(computeExcessProbability(5, 5, 10), 1 / 3003);
  expectClose(computeExcessProbability(1, 1, 2000), 20 / 2001);
  expectClose(computeExcessProbability(0, 100_000, 2000), 1, 1e-9);
});
