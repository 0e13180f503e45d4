import { fitEncoder, type InputEncoding, type Layout } from "@fsvi/bench";
import { describeLayout, openLayout, type TableOptions } from "../data";
import { note, printJson, printTable } from "../terminal/output";

/** By the cycle's length in days. */
const CYCLE_NAMES: Record<number, string> = { 365.2425: "year", 7: "week", 1: "day" };
const MAX_LISTED = 5;

interface ColumnSummary {
  name: string;
  role: string;
  kind?: string;
  missing?: number;
  detail: string;
}

function abbreviateList(names: readonly string[]): string {
  const ellipsis = names.length > MAX_LISTED ? ", …" : "";
  return `${names.length}: ${names.slice(0, MAX_LISTED).join(", ")}${ellipsis}`;
}

function describeEncoding(encoding: InputEncoding): string {
  if (encoding.kind === "category") return abbreviateList(encoding.categories.filter(Boolean));
  if (encoding.kind === "number") return encoding.unit ? `in ${encoding.unit}` : "";
  const cycles = encoding.cycles.map((days) => `time of ${CYCLE_NAMES[days]}`);
  return [encoding.order, ...cycles].filter(Boolean).join(", ");
}

function summarizeColumns(layout: Layout): ColumnSummary[] {
  const { table, inputs, target, leftOut } = layout;
  const encodings = fitEncoder(layout).inputs;
  const { name, classes } = target;
  return [
    ...inputs.map(({ name, kind, missing }, i) => ({
      name,
      role: "input",
      kind,
      missing,
      detail: describeEncoding(encodings[i]),
    })),
    {
      name,
      role: "target",
      kind: classes ? "classes" : "number",
      detail: classes ? abbreviateList(classes) : "",
    },
    ...leftOut.map(({ name, reason }) => ({ name, role: "left out", detail: reason })),
  ].sort((a, b) => table.columns.indexOf(a.name) - table.columns.indexOf(b.name));
}

export async function run(data: string, options: TableOptions & { json?: boolean }): Promise<void> {
  const layout = await openLayout(data, options);
  const columns = summarizeColumns(layout);
  note(`${layout.table.source}: ${describeLayout(layout)}.`, ...layout.notes);
  if (options.json) return printJson({ rows: layout.table.rowCount, columns });
  printTable([
    ["column", "role", "kind", "missing", "detail"],
    ...columns.map(({ name, role, kind = "", missing = "", detail }) => [
      name,
      role,
      kind,
      String(missing),
      detail,
    ]),
  ]);
}
