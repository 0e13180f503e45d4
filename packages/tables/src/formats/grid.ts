// From the rows of a text file or a worksheet to a table: what is above, between and below the data is left out.
import { DataError } from "@fsvi/model";
import { resemblesNumber } from "../cells/numbers";
import { requireWithin } from "../limits";
import type { Reading } from "../options";
import { type Origin, Sheet } from "../sheet";
import { quoted, type Table, View } from "../table";
import { type Entry, findHeader, namesOf } from "./header";

/** The header is looked for among so many entries, and a footer among so many at the end. */
const HEAD = 100;
const TAIL = 10;

export const BLOCK_ROWS = 500;

function* filled(rows: Iterable<Entry>): Generator<Entry> {
  for (const row of rows) {
    const { cells } = row;
    for (let k = 0; k < cells.length; k++) cells[k] = cells[k].trim();
    if (cells.some(Boolean)) yield row;
  }
}

/** "Total" is data if one of the `early` rows has it in the same place. */
function isFooter(entry: Entry, width: number, early: readonly Entry[]): boolean {
  const { cells } = entry;
  if (cells.length === 1 && width > 1) return !resemblesNumber(cells[0]);
  const k = cells.findIndex(Boolean);
  return (
    /^(grand )?totals?:?$/i.test(cells[k]) &&
    !early.some((other) => other !== entry && other.cells[k] === cells[k])
  );
}

export function appendChecked(sheet: Sheet, rows: readonly Entry[]): void {
  const count = sheet.lines.length + rows.length;
  requireWithin("rows", count, sheet.source, undefined, true);
  requireWithin("cells", count * sheet.columns.length, sheet.source, undefined, true);
  sheet.append(rows);
}

export function tableFromGrid(
  rows: Iterable<Entry>,
  origin: Origin,
  options: Reading,
  notes: string[],
): Table {
  const { source, headerLine } = options;
  const { unit } = origin;
  const entries = filled(rows);
  let pending: Entry[] = [];
  for (let next = entries.next(); !next.done; next = entries.next()) {
    requireWithin("columns", next.value.cells.length, source, "Keep those that matter.");
    if (next.value.line >= (headerLine ?? 0) && pending.push(next.value) === HEAD) break;
  }
  if (pending.length === 0)
    throw new DataError(`${source} is empty${headerLine ? ` from ${unit} ${headerLine} on` : ""}.`);
  const [header, ...early] = pending.slice(headerLine ? 0 : findHeader(pending, source));
  if (header !== pending[0])
    notes.push(
      `${source}: took ${unit} ${header.line} as the header, and skipped what is above it.`,
    );

  const width = header.cells.length;
  const sheet = new Sheet(namesOf(header, source), origin, options, notes);
  const flush = (block: readonly Entry[]) => {
    const ragged = block.find(({ cells }) =>
      cells.length < width
        ? cells.length < header.cells.findLastIndex(Boolean) + 1
        : cells.length > width && cells.slice(width).some(Boolean),
    );
    if (ragged)
      throw new DataError(
        `${source}, ${unit} ${ragged.line}: there are ${ragged.cells.length} cells, but the header on ${unit} ${header.line} has ${width}.`,
      );
    // Files that were joined repeat their header.
    const isHeader = ({ cells }: Entry) =>
      width > 1 && header.cells.every((name, k) => name === cells[k]);
    for (const { line } of block.filter(isHeader))
      notes.push(`${source}: skipped ${unit} ${line}, which repeats the header.`);
    appendChecked(
      sheet,
      block.filter((entry) => !isHeader(entry)),
    );
  };

  pending = [...early];
  for (const entry of entries) {
    if (pending.push(entry) >= BLOCK_ROWS + TAIL) flush(pending.splice(0, pending.length - TAIL));
  }
  while (pending.length > 1 && isFooter(pending[pending.length - 1], width, early)) {
    const { line, cells } = pending.pop() as Entry;
    notes.push(
      `${source}: skipped ${unit} ${line}, ${quoted(cells.find(Boolean) as string)}, as a footer.`,
    );
  }
  flush(pending);

  // Separators at the end of each line make columns with neither a name nor a value.
  sheet.columns.length =
    header.cells.findLastIndex((name, k) => name !== "" || !sheet.isEmpty(k)) + 1;
  return new View(sheet);
}
