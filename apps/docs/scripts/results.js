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

function formatTable(rows) {
  const lines = [rows[0], rows[0].map(() => "---"), ...rows.slice(1)];
  return lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

const formatVerdict = (reproduced) => (reproduced ? "yes" : "no");

function formatComparison(figures) {
  const formatRow = ({ dataset, name, ours, published, reproduced }) => [
    dataset,
    name,
    formatEstimate(ours),
    published ? formatEstimate(published) : "",
    published ? formatVerdict(reproduced) : "",
  ];
  return formatTable([
    ["Data", "Figure", "Ours", "Published", "Reproduced"],
    ...figures.map(formatRow),
  ]);
}

function formatFigures(figures) {
  const listDistinct = (key) => [...new Set(figures.map((figure) => figure[key]))];
  function formatCell(name, dataset) {
    const figure = figures.find((f) => f.name === name && f.dataset === dataset);
    return figure ? formatEstimate(figure.ours) : "";
  }
  const datasets = listDistinct("dataset");
  return formatTable([
    ["Figure", ...datasets],
    ...listDistinct("name").map((name) => [
      name,
      ...datasets.map((dataset) => formatCell(name, dataset)),
    ]),
  ]);
}

function formatSection({ title, source, protocol, command, seconds, machine, figures, picture }) {
  const { cpu, isa, threads, node } = machine;
  return [
    `## ${title}`,
    source ? `After ${source}. ${protocol}` : protocol,
    ...(picture ? [`![${title}](../results/${picture})`] : []),
    figures.some(({ published }) => published) ? formatComparison(figures) : formatFigures(figures),
    `\`${command}\` took ${Math.ceil(seconds / 60)} min on ${threads} thread${threads > 1 ? "s" : ""} (${cpu}, ${isa}) with Node ${node}.`,
  ].join("\n\n");
}

export function renderResults() {
  const results = readdirSync(folder)
    .filter((name) => name.endsWith(".json"))
    .sort()
    .map((name) => JSON.parse(readFileSync(new URL(name, folder), "utf8")));
  // Our own experiments, which have no source, come first.
  const ordered = results.sort((a, b) => Number(Boolean(a.source)) - Number(Boolean(b.source)));
  return format([INTRODUCTION, ...ordered.map(formatSection)].join("\n\n"), { parser: "markdown" });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(PAGE, await renderResults());
