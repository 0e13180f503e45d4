// Renders the manual's results page from the files that `fsvi reproduce` writes.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { format } from "prettier";
import { formatEstimate } from "@fsvi/bench";

const folder = new URL("../results/", import.meta.url);
export const PAGE = new URL("../manual/results.md", import.meta.url);

const INTRODUCTION = `# Results

Each figure is a mean ± standard error over splits. It is _reproduced_ when it is better than the
published one, or within two standard errors of the difference. Settings were chosen on rows held out
from training, never by test scores. [Methods](methods.md#where-they-fall-short) discusses the
shortfalls. Times are from a machine that was often busy with other runs.

This page is rendered from \`apps/docs/results\` by \`npm run docs\`.`;

function table(rows) {
  const lines = [rows[0], rows[0].map(() => "---"), ...rows.slice(1)];
  return lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

function comparedTable(figures) {
  const row = ({ dataset, name, ours, published, reproduced }) => [
    dataset,
    name,
    formatEstimate(ours),
    published ? formatEstimate(published) : "",
    published ? (reproduced ? "yes" : "no") : "",
  ];
  return table([["Data", "Figure", "Ours", "Published", "Reproduced"], ...figures.map(row)]);
}

function plainTable(figures) {
  const distinct = (key) => [...new Set(figures.map((figure) => figure[key]))];
  const cell = (name, dataset) =>
    formatEstimate(figures.find((f) => f.name === name && f.dataset === dataset).ours);
  const datasets = distinct("dataset");
  return table([
    ["Figure", ...datasets],
    ...distinct("name").map((name) => [name, ...datasets.map((dataset) => cell(name, dataset))]),
  ]);
}

function section({ title, source, protocol, command, seconds, machine, figures, picture }) {
  const { cpu, isa, threads, node } = machine;
  return [
    `## ${title}`,
    source ? `After ${source}. ${protocol}` : protocol,
    ...(picture ? [`![${title}](../results/${picture})`] : []),
    figures.some(({ published }) => published) ? comparedTable(figures) : plainTable(figures),
    `\`${command}\` took ${Math.ceil(seconds / 60)} min on ${threads} thread${threads > 1 ? "s" : ""} (${cpu}, ${isa}) with Node ${node}.`,
  ].join("\n\n");
}

export function renderResults() {
  const results = readdirSync(folder)
    .filter((name) => name.endsWith(".json"))
    .sort()
    .map((name) => JSON.parse(readFileSync(new URL(name, folder), "utf8")));
  const ownFirst = results.sort((a, b) => Number(Boolean(a.source)) - Number(Boolean(b.source)));
  return format([INTRODUCTION, ...ownFirst.map(section)].join("\n\n"), { parser: "markdown" });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(PAGE, await renderResults());
