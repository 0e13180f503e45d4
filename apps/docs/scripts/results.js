// Renders the manual's results page from the files that `fsvi reproduce` writes.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { format } from "prettier";
import { formatEstimate } from "@fsvi/bench";

const folder = new URL("../results/", import.meta.url);
export const PAGE = new URL("../manual/results.md", import.meta.url);

const INTRODUCTION = `# Results

Each figure is a mean ± standard error over splits. It is _reproduced_ when it is better than the
published one, or within two standard errors of the difference. So that noise cannot buy a pass, our own error counts
there for at most 5% of the published value, 0.05 nats of a log likelihood, or one point of a percentage. A figure
whose definition the paper leaves open has no verdict. Settings were chosen on rows held out from training, never by
test scores, except where a protocol says so. Times are from a machine that was often busy with other runs.

This page is rendered from \`apps/docs/results\` by \`npm run docs\`.`;

function formatTable(rows) {
  const lines = [rows[0], rows[0].map(() => "---"), ...rows.slice(1)];
  return lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

function formatVerdict(reproduced) {
  if (reproduced === undefined) return "";
  return reproduced ? "yes" : "no";
}

const formatBeside = ({ ours, published, reproduced }) => [
  formatEstimate(ours),
  published ? formatEstimate(published) : "",
  formatVerdict(reproduced),
];

/** The table, and under it why each figure falls short or has no verdict. */
function formatComparison(figures) {
  const notes = [...new Set(figures.flatMap(({ note }) => note ?? []))];
  function formatRow(figure) {
    const [ours, published, verdict] = formatBeside(figure);
    const mark = figure.note ? ` (${notes.indexOf(figure.note) + 1})` : "";
    return [figure.dataset, figure.name, ours, published, verdict + mark];
  }
  return [
    formatTable([["Data", "Figure", "Ours", "Published", "Reproduced"], ...figures.map(formatRow)]),
    notes.map((note, i) => `${i + 1}. ${note}`).join("\n"),
  ].join("\n\n");
}

function formatHeadlines(results) {
  const figures = results.flatMap(({ source, figures }) =>
    figures.map((figure) => ({ ...figure, source })),
  );
  const headlines = figures.filter(({ headline }) => headline);
  function count(some) {
    const judged = some.filter(({ reproduced }) => reproduced !== undefined);
    return `${judged.filter(({ reproduced }) => reproduced).length} of ${judged.length}`;
  }
  const formatRow = (figure) => [
    `\`${figure.headline}\``,
    figure.source,
    `${figure.dataset}: ${figure.name}`,
    ...formatBeside(figure),
  ];
  return [
    "## Headlines",
    `A method's headline is the figure that its paper leads with, among those that two cores can run. ${count(headlines)} headlines are reproduced, and ${count(figures)} figures in all.`,
    formatTable([
      ["Method", "Paper", "Figure", "Ours", "Published", "Reproduced"],
      ...headlines.sort((a, b) => a.headline.localeCompare(b.headline)).map(formatRow),
    ]),
  ].join("\n\n");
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
  return format(
    [INTRODUCTION, formatHeadlines(results), ...ordered.map(formatSection)].join("\n\n"),
    { parser: "markdown" },
  );
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(PAGE, await renderResults());
