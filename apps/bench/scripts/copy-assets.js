// Puts the example tables and the peer's script beside the built program.
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { formatCsv, parseTable } from "@fsvi/bench";

const source = (name) =>
  readFileSync(new URL(`../data/${name}`, import.meta.resolve("vega-datasets")), "utf8");
const assets = new URL("../dist/assets/", import.meta.url);
mkdirSync(assets, { recursive: true });

const columns = [
  "Species",
  "Island",
  "Sex",
  "Beak Length (mm)",
  "Beak Depth (mm)",
  "Flipper Length (mm)",
  "Body Mass (g)",
];
const penguins = JSON.parse(source("penguins.json")).map((bird) =>
  columns.map((name) => bird[name] ?? ""),
);
writeFileSync(new URL("penguins.csv", assets), formatCsv([columns, ...penguins]));

// Each reading stands for the middle of its month.
const co2 = await parseTable(source("co2-concentration.csv"));
const levels = co2.cells("CO2");
const months = co2.cells("Date").map((date, i) => {
  const [year, month] = date.split("-").map(Number);
  return [(year + (month - 0.5) / 12).toFixed(4), levels[i]];
});
writeFileSync(new URL("co2.csv", assets), formatCsv([["Year", "CO2 (ppm)"], ...months]));

copyFileSync(new URL("../../../tooling/peer.py", import.meta.url), new URL("peer.py", assets));
