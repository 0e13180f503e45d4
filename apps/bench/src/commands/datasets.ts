import { imageDatasets } from "@fsvi/bench";
import { namedDatasets } from "../data";
import { printJson, printTable } from "../terminal/output";

export function run({ json }: { json?: boolean }): void {
  const images = imageDatasets.map((set) => ({
    ...set,
    task: "classification",
    files: [set.train],
  }));
  const all = [...namedDatasets, ...images].map(({ name, task, rows, summary, credit, files }) => ({
    name,
    task,
    rows,
    summary,
    credit,
    bundled: files.length === 0,
  }));
  if (json) return printJson(all);
  printTable([
    ["name", "task", "rows", "source", "summary"],
    ...all.map((set) => [
      set.name,
      set.task,
      String(set.rows),
      set.bundled ? "bundled" : "download",
      `${set.summary}. ${set.credit}`,
    ]),
  ]);
}
