import { fitEncoder, type InputEncoding, type Layout } from "@fsvi/bench";
import { describeLayout, openLayout, type TableOptions } from "../data";
import { note, printJson, printTable } from "../terminal/output";

const CYCLE_NAMES: Record<number, string> = { 365.2425: "year", 7: "week", 1: "day" };
const SHOWN = 5;

const some = (names: readonly string[]) =>
  `${names.length}: ${names.slice(0, SHOWN).join(", ")}${names.length > SHOWN ? ", …" : ""}`;

function detailOf(encoding: InputEncoding): string {
  if (encoding.kind === "category") return some(encoding.categories.filter(Boolean));
  if (encoding.kind === "number") return encoding.unit ? `in ${encoding.unit}` : "";
  const cycles = encoding.cycles.map((days) => `time of ${CYCLE_NAMES[days]}`);
  return [encoding.order, ...cycles].filter(Boolean).join(", ");
}

function columnsOf(
  layout: Layout,
): { name: string; role: string; kind?: string; missing?: number; detail: string }[] {
  const { table, inputs, target, leftOut } = layout;
  const encodings = fitEncoder(layout).inputs;
  const { name, classes } = target;
  return [
    ...inputs.map(({ name, kind, missing }, i) => ({
      name,
      role: "input",
      kind,
      missing,
      detail: detailOf(encodings[i]),
    })),
    {
      name,
      role: "target",
      kind: classes ? "classes" : "number",
      detail: classes ? some(classes) : "",
    },
    ...leftOut.map(({ name, reason }) => ({ name, role: "left out", detail: reason })),
  ].sort((a, b) => table.columns.indexOf(a.name) - table.columns.indexOf(b.name));
}

export async function run(data: string, options: TableOptions & { json?: boolean }): Promise<void> {
  const layout = await openLayout(data, options);
  const columns = columnsOf(layout);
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
