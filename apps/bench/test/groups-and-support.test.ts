// --group and --support.
import { expect, test } from "vitest";
import { splitByGroups } from "../src/groups";
import { csv, workspace } from "./support";

const { fsvi, output, read, write } = workspace();

const noise = (i) => (Math.abs(Math.sin(i * 12.9898) * 43758.5453) % 1) - 0.5;
const MAP = ["--method", "map", "--set", "steps=300"];

function writeSales(file, firstShop, shops, rows) {
  const writeRow = (i) => {
    const shop = firstShop + (i % shops);
    const price = noise(i + 7000);
    return `shop ${shop},${price},${2 * price + 4 * noise(shop) + 0.3 * noise(i + 900)}`;
  };
  write(file, csv("shop,price,sales", rows, writeRow));
}

const readColumn = (text, name) => {
  const [header, ...rows] = text
    .trim()
    .split("\n")
    .map((line) => line.split(","));
  return rows.map((row) => Number(row[header.indexOf(name)]));
};

test("--group is sharp for known shops and covers new ones", () => {
  writeSales("sales.csv", 1, 30, 300);
  writeSales("new.csv", 100, 200, 200);
  expect(fsvi("fit", "sales.csv", ...MAP, "--out", "plain").stderr).toMatch(/--group "shop"/);
  expect(output("fit", "sales.csv", ...MAP, "--group", "shop", "--out", "m")).toMatch(
    /30, by shop/,
  );
  const [known, fresh] = ["sales.csv", "new.csv"].map((file) =>
    JSON.parse(output("score", "m", file, "--json")),
  );
  expect(fresh.coverage).toBeGreaterThan(0.85);
  expect(known.crps).toBeLessThan(fresh.crps / 5);

  const [sharp] = readColumn(output("predict", "m", "sales.csv"), "std");
  write("prices.csv", "price\n0.1\n");
  const { stdout, stderr } = fsvi("predict", "m", "prices.csv");
  expect(stderr).toMatch(/no "shop", so every row is of a new group/);
  expect(readColumn(stdout, "std")[0]).toBeGreaterThan(5 * sharp);
});

test("--conformal and compare hold out whole groups", () => {
  writeSales("sales.csv", 1, 30, 300);
  const flags = ["--group", "shop", "--set", "steps=50"];
  expect(
    output("fit", "sales.csv", "--method", "map", ...flags, "--conformal", "--out", "c"),
  ).toMatch(/on 60 rows/);
  output("compare", "sales.csv", "--methods", "map", "--splits", "2", ...flags, "--out", "report");
  expect(JSON.parse(read("report/results.json")).splits).toBe(2);

  const groups = Array.from({ length: 100 }, (_, i) => String(i % 13));
  for (const { train, test: held } of splitByGroups(groups, { share: 0.2, splits: 3, seed: 0 })) {
    expect(new Set(held.map((row) => groups[row])).size).toBe(3);
    expect(new Set(train.map((row) => groups[row])).size).toBe(10);
    expect(train.length + held.length).toBe(100);
  }
});

test("the support is inferred, stated and kept to", () => {
  write(
    "rain.csv",
    csv("cloud,rain", 300, (i) => `${noise(i)},${Math.max(9 * (noise(i) + noise(i + 500)), 0)}`),
  );
  const predictLowest = () => Math.min(...readColumn(output("predict", "r", "rain.csv"), "lower"));
  expect(output("fit", "rain.csv", ...MAP, "--out", "r")).toMatch(/support +positive.*inferred/);
  expect(predictLowest()).toBe(0);
  output("fit", "rain.csv", ...MAP, "--support", "real", "--out", "r");
  expect(predictLowest()).toBeLessThan(0);
});

test.each([
  [["--support", "positive"], /"positive" is numbers from 0 up/],
  [["--group", "sales"], /names the target/],
  [["--group", "town"], /town/],
  [["--group", "shop", "--learner", "sfr"], /cannot go with --learner/],
])("fit refuses %j", (flags, message) => {
  writeSales("sales.csv", 1, 30, 300);
  const { status, stderr } = fsvi("fit", "sales.csv", ...flags, "--out", "never");
  expect([status, stderr]).toEqual([2, expect.stringMatching(message)]);
});
