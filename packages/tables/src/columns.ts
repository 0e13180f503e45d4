// Parses whole columns as numbers or dates. An ambiguous cell, such as 1,234 or 01/02/2024, follows the other cells.
import { type DateOrder, detectDateOrder, parseDate, resemblesDate } from "./cells/dates";
import {
  type DecimalMark,
  detectDecimalMark,
  evaluateNumber,
  type NumberParts,
  parsePlainNumber,
  resemblesNumber,
  splitNumber,
} from "./cells/numbers";
import { isMissingNumeric } from "./cells/text";
import type { Sheet } from "./sheet";
import { asSheetView, cellError, findColumn, quote, SheetView, type Table } from "./table";

export type ColumnKind = "number" | "date" | "text" | "empty";

/** The kind of most of a column's cells. A stray word among numbers is thus an error, and does not make them categories. */
export function inferKind(table: Table, column: string): ColumnKind {
  return inferSheetKind(asSheetView(table).sheet, findColumn(table, column));
}

function inferSheetKind(sheet: Sheet, column: number): ColumnKind {
  return sheet.memoize(`kind ${column}`, () => {
    const isPresent = (cell: string) => !isMissingNumeric(cell);
    const sampled = sheet.sampleCells(column).filter(isPresent);
    const cells = sampled.length > 0 ? sampled : sheet.cells(column).filter(isPresent);
    if (cells.length === 0) return "empty";
    if (2 * cells.filter(resemblesNumber).length > cells.length) return "number";
    if (2 * cells.filter(resemblesDate).length > cells.length) return "date";
    return "text";
  });
}

/** Finds the convention that one cell follows: its decimal mark, or its order of day and month. */
type Detector<Convention> = (cell: string) => Convention | "either" | undefined;

interface Vote<Convention> {
  /** The one that most cells follow, if any cell shows one. */
  readonly convention?: Convention;
  /** The first cell whose value depends on the convention, and that fits both. */
  readonly ambiguousCell?: string;
}

/** Counting stops once this many cells agree. */
const DECISIVE_VOTES = 100;

function countVotes<Convention>(
  blocks: Iterable<string[]>,
  detect: Detector<Convention>,
): Vote<Convention> {
  const votes = new Map<Convention, number>();
  let ambiguousCell: string | undefined;
  for (const cells of blocks) {
    for (const cell of cells) {
      const convention = detect(cell);
      if (convention === "either") {
        ambiguousCell ??= cell;
      } else if (convention) {
        const count = (votes.get(convention) ?? 0) + 1;
        if (count === DECISIVE_VOTES) return { convention };
        votes.set(convention, count);
      }
    }
  }
  const [winner] = [...votes].sort((a, b) => b[1] - a[1]);
  return { convention: winner?.[0], ambiguousCell };
}

/** The convention that a column shows, or failing that the one that all other columns of its kind agree on. */
function inferConvention<Convention>(
  sheet: Sheet,
  column: number,
  kind: ColumnKind,
  detect: Detector<Convention>,
): Vote<Convention> {
  const vote = countVotes(sheet.readBlocks(column), detect);
  if (vote.convention || !vote.ambiguousCell) return vote;
  const sheetConventions = sheet.memoize(`conventions of ${kind}`, () => {
    const conventions = [...sheet.columns.keys()]
      .filter((other) => inferSheetKind(sheet, other) === kind)
      .map((other) => countVotes([sheet.sampleCells(other)], detect).convention)
      .filter((convention) => convention !== undefined);
    return [...new Set(conventions)];
  });
  return sheetConventions.length === 1 ? { ...vote, convention: sheetConventions[0] } : vote;
}

function ambiguityError(sheet: Sheet, column: number, cell: string, problem: string): Error {
  const row = sheet.cells(column).indexOf(cell);
  return cellError(new SheetView(sheet), row, sheet.columns[column], problem);
}

export interface ParsedColumn {
  /** NaN marks a missing cell. The array may be shared with other callers, so do not change it. */
  readonly values: Float64Array;
  /** The unit that numbers are written with, if any. */
  readonly unit?: string;
  /** The order of day and month that dates show, if any. */
  readonly order?: DateOrder;
  /** How the cells were read, where there was a choice. */
  readonly note?: string;
}

function chooseDecimalMark(sheet: Sheet, column: number): DecimalMark {
  if (sheet.settings.decimal) return sheet.settings.decimal;
  const vote = inferConvention<DecimalMark>(sheet, column, "number", detectDecimalMark);
  const { convention, ambiguousCell } = vote;
  if (convention) return convention;
  if (!ambiguousCell) return "point";
  if ([...sheet.format.unambiguousMarks].some((mark) => ambiguousCell.includes(mark)))
    return "point";
  throw ambiguityError(
    sheet,
    column,
    ambiguousCell,
    'may have a decimal mark or a thousands separator. Set decimal (--decimal) to "point" or "comma".',
  );
}

/** Infinity marks an invalid cell, which is an error only for a view that includes its row. */
function parseSheetNumbers(sheet: Sheet, column: number): ParsedColumn {
  const mark = chooseDecimalMark(sheet, column);
  const hasDecimalPoints = mark === "point";
  // The first unit that a cell has is the column's.
  let unit = "";
  let example = "";
  const parseCell = (cell: string) => {
    const plain = hasDecimalPoints ? parsePlainNumber(cell) : NaN;
    if (!Number.isNaN(plain)) return plain;
    const parts = splitNumber(cell);
    if (!parts) return NaN;
    unit ||= parts.unit;
    if (!example && (parts.unit || /[.,]/.test(parts.digits))) example = cell;
    const hasOtherUnit = parts.unit !== "" && parts.unit !== unit;
    return hasOtherUnit ? NaN : evaluateNumber(parts, mark);
  };
  const values = sheet.parseColumn(column, parseCell, { hasDecimalPoints });

  // Among percentages a bare number is invalid: it could be a fraction or another percentage.
  if (unit === "%") {
    for (const [row, cell] of sheet.cells(column).entries())
      if (!/[%％]/.test(cell) && !isMissingNumeric(cell)) values[row] = Infinity;
  }
  if (!example) return { values };
  const exampleValue = evaluateNumber(splitNumber(example) as NumberParts, mark);
  return { values, unit: unit || undefined, note: `${quote(example)} is read as ${exampleValue}` };
}

/** Infinity marks an invalid cell, as in {@link parseSheetNumbers}. */
function parseSheetDates(sheet: Sheet, column: number, trainingOrder?: DateOrder): ParsedColumn {
  const { dateOrder } = sheet.settings;
  const { convention, ambiguousCell }: Vote<DateOrder> = dateOrder
    ? { convention: dateOrder }
    : inferConvention<DateOrder>(sheet, column, "date", detectDateOrder);
  const order = convention ?? trainingOrder;
  if (!order && ambiguousCell)
    throw ambiguityError(
      sheet,
      column,
      ambiguousCell,
      'may have the day or the month first. Set dateOrder (--date-order) to "day-first" or "month-first".',
    );
  const values = sheet.parseColumn(column, (cell) => parseDate(cell, order ?? "day-first"));
  const note = !convention && ambiguousCell ? `dates are read ${order}, as in training` : undefined;
  return { values, order: convention, note };
}

/** Takes a view's rows from a column of its whole sheet, and throws `problem` at the first invalid cell among them. */
function selectValidRows(
  view: SheetView,
  column: string,
  parsed: ParsedColumn,
  problem: string,
): ParsedColumn {
  const { positions } = view;
  let { values } = parsed;
  if (positions) {
    values = new Float64Array(positions.length);
    for (let row = 0; row < positions.length; row++) values[row] = parsed.values[positions[row]];
  }
  const invalidRow = values.indexOf(Infinity);
  if (invalidRow < 0) return { ...parsed, values };
  throw cellError(
    view,
    invalidRow,
    column,
    `${problem} Correct it, name it as missing (--missing), or ignore the column or make it categorical.`,
  );
}

export function parseNumberColumn(table: Table, column: string): ParsedColumn {
  const view = asSheetView(table);
  const index = findColumn(view, column);
  const parsed = view.sheet.memoize(`numbers ${index}`, () => parseSheetNumbers(view.sheet, index));
  const context = parsed.note ? `, where ${parsed.note}` : "";
  return selectValidRows(view, column, parsed, `is not a finite number${context}.`);
}

/**
 * Dates as days since 1970.
 *
 * @param trainingOrder - The order to assume if the file does not show one.
 */
export function parseDateColumn(
  table: Table,
  column: string,
  trainingOrder?: DateOrder,
): ParsedColumn {
  const view = asSheetView(table);
  const index = findColumn(view, column);
  const parsed = view.sheet.memoize(`dates ${index} ${trainingOrder}`, () =>
    parseSheetDates(view.sheet, index, trainingOrder),
  );
  const expected = parsed.order ? `${parsed.order} date` : "date";
  return selectValidRows(view, column, parsed, `is not a ${expected}.`);
}
