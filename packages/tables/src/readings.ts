// Whole columns as numbers or dates. A cell such as 1,234 or 01/02/2024 is read as the others show it must be.
import { type DateOrder, daysOf, orderOf, resemblesDate } from "./cells/dates";
import {
  type Mark,
  markOf,
  partsOf,
  plainValue,
  resemblesNumber,
  valueOf,
  type Written,
} from "./cells/numbers";
import { isBlank } from "./cells/text";
import type { Sheet } from "./sheet";
import { cellError, indexOf, quoted, type Table, View } from "./table";

export type Kind = "number" | "date" | "text" | "empty";

/** What most of a column's cells are. So a stray word among numbers is an error, and does not make them categories. */
export function kindOf(table: Table, column: string): Kind {
  return kindAt((table as View).sheet, indexOf(table, column));
}

function kindAt(sheet: Sheet, column: number): Kind {
  return sheet.once(`kind ${column}`, () => {
    const sampled = sheet.sample(column).filter((cell) => !isBlank(cell));
    const cells =
      sampled.length > 0 ? sampled : sheet.cells(column).filter((cell) => !isBlank(cell));
    const most = (test: (cell: string) => boolean) => 2 * cells.filter(test).length > cells.length;
    if (cells.length === 0) return "empty";
    return most(resemblesNumber) ? "number" : most(resemblesDate) ? "date" : "text";
  });
}

type Sign<Way> = (cell: string) => Way | "either" | undefined;

/** So many cells settle which way a column is written. */
const ENOUGH = 100;

/** The way that most cells show, and the first cell that could be read either way. */
function survey<Way>(
  pieces: Iterable<string[]>,
  sign: Sign<Way>,
): { way?: Way; doubtful?: string } {
  const votes = new Map<Way, number>();
  let doubtful: string | undefined;
  for (const cells of pieces) {
    for (const cell of cells) {
      const way = sign(cell);
      if (way === "either") doubtful ??= cell;
      else if (way && votes.set(way, (votes.get(way) ?? 0) + 1).get(way) === ENOUGH) return { way };
    }
  }
  return { way: [...votes].sort((a, b) => b[1] - a[1])[0]?.[0], doubtful };
}

/** The way of a column, or failing that the one that all others of its kind agree on. */
function wayOf<Way>(
  sheet: Sheet,
  column: number,
  kind: Kind,
  sign: Sign<Way>,
): { way?: Way; doubtful?: string } {
  const own = survey(sheet.pieces(column), sign);
  if (own.way || !own.doubtful) return own;
  const others = sheet.once(`ways of ${kind}`, () => {
    const ways = sheet.columns.map((_, k) =>
      kindAt(sheet, k) === kind ? survey([sheet.sample(k)], sign).way : undefined,
    );
    return [...new Set(ways.filter((way) => way !== undefined))];
  });
  return { ...own, way: others.length === 1 ? others[0] : undefined };
}

function ambiguity(sheet: Sheet, column: number, cell: string, problem: string): Error {
  return cellError(
    new View(sheet),
    sheet.cells(column).indexOf(cell),
    sheet.columns[column],
    problem,
  );
}

/** A column's values, with NaN for its missing cells. They may be shared, so leave them as they are. */
export interface Values {
  readonly values: Float64Array;
  /** Of numbers, if they are written with one. */
  readonly unit?: string;
  /** Of dates, if they show one. */
  readonly order?: DateOrder;
  /** How they were read, where that was a choice. */
  readonly note?: string;
}

function numbersAt(sheet: Sheet, column: number): Values {
  const given = sheet.options.decimal;
  const { way, doubtful = "" } = given
    ? { way: given }
    : wayOf<Mark>(sheet, column, "number", markOf);
  if (!way && doubtful && ![...sheet.origin.usualMarks].some((mark) => doubtful.includes(mark)))
    throw ambiguity(
      sheet,
      column,
      doubtful,
      'may have a decimal mark or a thousands separator. Set decimal (--decimal) to "point" or "comma".',
    );

  const mark = way ?? "point";
  let unit = "";
  let example = "";
  const valueIn = (cell: string) => {
    const plain = mark === "point" ? plainValue(cell) : NaN;
    if (!Number.isNaN(plain)) return plain;
    const parts = partsOf(cell);
    if (!parts) return NaN;
    unit ||= parts.unit;
    if (!example && (parts.unit || /[.,]/.test(parts.digits))) example = cell;
    return !parts.unit || parts.unit === unit ? valueOf(parts, mark) : NaN;
  };
  const values = sheet.values(column, valueIn, mark === "point");
  // Beside percentages, a bare number could be a share or another percentage.
  if (unit === "%")
    for (const [row, cell] of sheet.cells(column).entries())
      if (!/[%％]/.test(cell) && !isBlank(cell)) values[row] = Infinity;
  const read = example && valueOf(partsOf(example) as Written, mark);
  return {
    values,
    unit: unit || undefined,
    note: example ? `${quoted(example)} is read as ${read}` : undefined,
  };
}

function datesAt(sheet: Sheet, column: number, usual?: DateOrder): Values {
  const given = sheet.options.dateOrder;
  const { way, doubtful } = given
    ? { way: given }
    : wayOf<DateOrder>(sheet, column, "date", orderOf);
  const order = way ?? usual;
  if (!order && doubtful)
    throw ambiguity(
      sheet,
      column,
      doubtful,
      'may have the day or the month first. Set dateOrder (--date-order) to "day-first" or "month-first".',
    );
  const values = sheet.values(column, (cell) => daysOf(cell, order ?? "day-first"));
  const note = !way && doubtful ? `dates are read ${order}, as in training` : undefined;
  return { values, order: way, note };
}

function selected(table: Table, column: string, all: Values, problem: string): Values {
  const { positions } = table as View;
  const values = positions ? new Float64Array(positions.length) : all.values;
  positions?.forEach((position, row) => (values[row] = all.values[position]));
  const bad = values.indexOf(Infinity);
  if (bad < 0) return { ...all, values };
  throw cellError(
    table,
    bad,
    column,
    `${problem} Correct it, name it as missing (--missing), or ignore the column or make it categorical.`,
  );
}

export function numbersOf(table: Table, column: string): Values {
  const { sheet } = table as View;
  const k = indexOf(table, column);
  const all = sheet.once(`numbers ${k}`, () => numbersAt(sheet, k));
  return selected(
    table,
    column,
    all,
    `is not a finite number${all.note ? `, where ${all.note}` : ""}.`,
  );
}

/** @param usual - The order to take if the file does not show one. */
export function datesOf(table: Table, column: string, usual?: DateOrder): Values {
  const { sheet } = table as View;
  const k = indexOf(table, column);
  const all = sheet.once(`dates ${k} ${usual}`, () => datesAt(sheet, k, usual));
  return selected(table, column, all, `is not a${all.order ? ` ${all.order}` : ""} date.`);
}
