// Finds the row that names the columns, under any title.
import { DataError } from "@fsvi/model";
import { resemblesNumber } from "../cells/numbers";
import { isBlank } from "../cells/text";
import { quoted } from "../table";

/** A row of a file that is not blank, with its cells trimmed. */
export interface Entry {
  readonly cells: string[];
  /** Where it starts, from 1. */
  readonly line: number;
}

/** The most common value; of several, the last to appear. */
export function modeOf(values: readonly number[]): number {
  const counts = new Map<number, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].reduce((best, next) => (next[1] >= best[1] ? next : best), [0, 0])[0];
}

const usedWidth = ({ cells }: Entry) => cells.findLastIndex(Boolean) + 1;

/** The position of the header among a file's first entries. */
export function findHeader(entries: readonly Entry[], source: string): number {
  const body = entries.slice(Math.ceil(entries.length / 2));
  if (body.length === 0) return 0;
  const length = modeOf(body.map(({ cells }) => cells.length));
  const width = Math.max(...body.map(usedWidth));
  const numeric = Array.from({ length: width }, (_, k) => k).filter((k) => {
    const cells = body.map((entry) => entry.cells[k] ?? "").filter((cell) => !isBlank(cell));
    return 2 * cells.filter(resemblesNumber).length > cells.length;
  });
  const isData = ({ cells }: Entry) => numeric.some((k) => resemblesNumber(cells[k] ?? ""));
  const couldName = (entry: Entry) =>
    usedWidth(entry) >= width &&
    usedWidth(entry) <= length &&
    2 * entry.cells.filter(Boolean).length >= width;

  // Details of an export can be as wide as a narrow table, but a blank line then parts them from it.
  const afterGap = entries.findIndex(
    (entry, i) =>
      i > 0 &&
      entry.line > entries[i - 1].line + 1 &&
      couldName(entry) &&
      !isData(entry) &&
      i + 1 < entries.length &&
      isData(entries[i + 1]) &&
      entries[i + 1].line === entry.line + 1 &&
      numeric.every((k) => !isBlank(entry.cells[k])) &&
      i < 10,
  );
  const found =
    afterGap > 0 && entries.slice(0, afterGap).filter(isData).length < 2
      ? afterGap
      : entries.findIndex(couldName);
  if (found > 0 && !isData(entries[found])) return found;

  // Years, or 0, 1, 2 and so on, can be names.
  const first = numeric.map((k) => entries[0].cells[k] ?? "");
  const isUnnamed =
    first.length > 0 &&
    first.every(resemblesNumber) &&
    (first.length === width
      ? first.some((name, i) => Number(name) !== i)
      : first.some((name) => /[.,]/.test(name)));
  if (!isUnnamed) return 0;
  throw new DataError(
    `${source}: the first row holds numbers. Add a header row with the columns' names, or if this is it, set headerLine (--header-line).`,
  );
}

export function namesOf({ cells }: Entry, source: string): string[] {
  const columns = cells.map(
    (name, i) => name.normalize().replace(/\s+/g, " ") || `column ${i + 1}`,
  );
  const seen = new Set<string>();
  const repeated = columns.find((name) => seen.size === seen.add(name).size);
  if (repeated === undefined) return columns;
  throw new DataError(`${source}: two columns are named ${quoted(repeated)}.`);
}
