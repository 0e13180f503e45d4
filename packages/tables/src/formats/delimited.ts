// CSV and its relatives.
import { DataError } from "@fsvi/model";
import Papa from "papaparse";
import { resemblesNumber } from "../cells/numbers";
import { checkLimit } from "../limits";
import type { ReadSettings } from "../options";
import type { Row } from "../sheet";
import type { Table } from "../table";
import { parseGrid } from "./grid";
import { findMode } from "./header";

/** The comma may be a decimal mark, so it comes last and loses a tie. */
const DELIMITERS = ["\t", ";", "|", ","];

/** For a file of one column: no text contains NUL. */
const NO_DELIMITER = "\0";

/** The delimiter is detected from this many lines, within this many characters. */
const SAMPLED_LINES = 100;
const SAMPLED_CHARACTERS = 2 ** 20;

/** A quote that stays open for this many characters is taken never to close. */
const MAX_QUOTE_LENGTH = 2 ** 22;

const countLineBreaks = (text: string) => text.split("\n").length - 1;

function replaceOutsideQuotes(text: string, pattern: RegExp, replacement: string): string {
  const quoteOrPattern = new RegExp(`"[^"]*"|${pattern.source}`, "gm");
  return text.replace(quoteOrPattern, (match) => (match[0] === '"' ? match : replacement));
}

/** Papa Parse cannot split on runs of blanks, and sees a quote only at the very start of a cell. */
function normalizeBlanks(text: string, delimiter: string): string {
  if (delimiter === " ") return replaceOutsideQuotes(text, /[ \t]+/, "\t").replace(/^\t|\t$/gm, "");
  const hasPaddedQuotes = text.includes(`${delimiter} "`) || text.includes('  "');
  return hasPaddedQuotes ? replaceOutsideQuotes(text, /(?<=^|[,;|\t]) +(?=")/, "") : text;
}

/** @param maxRows - 0 for no limit. */
function splitCells(text: string, delimiter: string, maxRows = 0): Papa.ParseResult<string[]> {
  return Papa.parse<string[]>(normalizeBlanks(text, delimiter), {
    delimiter: delimiter === " " ? "\t" : delimiter,
    newline: "\n",
    preview: maxRows,
  });
}

/** How many of the first rows a delimiter splits into the same number of cells, two or more. */
function countConsistentRows(text: string, delimiter: string): number {
  const { data } = splitCells(text, delimiter, SAMPLED_LINES);
  const widths = data
    .filter((cells) => cells.some((cell) => cell.trim()))
    .map((cells) => cells.length);
  const usualWidth = findMode(widths.filter((width) => width > 1));
  return widths.filter((width) => width === usualWidth).length;
}

/** The delimiter that splits the most rows consistently. */
function detectDelimiter(text: string): string {
  const lines = text.split("\n", SAMPLED_LINES).filter((line) => line.trim());
  const isOneNumericColumn =
    !DELIMITERS.some((delimiter) => lines[0]?.includes(delimiter)) &&
    lines.slice(1).every((line) => resemblesNumber(line.trim()));
  if (isOneNumericColumn) return NO_DELIMITER;

  const scores = DELIMITERS.map((delimiter) => countConsistentRows(text, delimiter));
  const bestScore = Math.max(...scores);
  const best = DELIMITERS[scores.indexOf(bestScore)];
  if (2 * bestScore >= lines.length) return best;
  if (lines.length > 1 && countConsistentRows(text, " ") === lines.length) return " ";
  return bestScore > 0 ? best : NO_DELIMITER;
}

/** @param firstLine - The line on which `text` starts. */
function quoteError(
  error: Papa.ParseError,
  text: string,
  firstLine: number,
  source: string,
): DataError {
  const line = firstLine + countLineBreaks(text.slice(0, error.index ?? 0));
  const problem =
    error.code === "MissingQuotes"
      ? "is never closed"
      : "is never closed, or has more text after it";
  return new DataError(
    `${source}, line ${line}: a quote ${problem}. Inside quotes, write a quote as two.`,
  );
}

function* splitRows(chunks: Iterable<string>, delimiter: string, source: string): Generator<Row> {
  let line = 1;
  // Text that ends inside quotes is parsed again with the next chunk.
  let unfinished = "";
  for (const chunk of chunks) {
    const text = unfinished + chunk;
    const { data, errors } = splitCells(text, delimiter);
    const endsInsideQuotes = errors[0]?.code === "MissingQuotes" && text.length < MAX_QUOTE_LENGTH;
    unfinished = endsInsideQuotes ? text : "";
    if (endsInsideQuotes) continue;
    if (errors.length > 0) throw quoteError(errors[0], text, line, source);
    if (text.endsWith("\n")) data.pop();
    const hasQuotes = text.includes('"');
    for (const row of data) {
      // The parser holds on to its rows until a full garbage collection. Emptying them halves the time to read.
      const cells = row.splice(0);
      const firstLine = line;
      line++;
      if (hasQuotes) {
        for (const cell of cells) if (cell.includes("\n")) line += countLineBreaks(cell);
      }
      yield { cells, line: firstLine };
    }
  }
  if (unfinished)
    throw quoteError(splitCells(unfinished, delimiter).errors[0], unfinished, line, source);
}

/** Semicolons are the custom where the decimal mark is a comma, so with them a point may separate thousands. */
function listUnambiguousMarks(delimiter: string): string {
  if (delimiter === ",") return ".,";
  if (delimiter === ";") return "";
  return ".";
}

/** @param start - The beginning of the text, which `chunks` includes. */
export function parseDelimited(
  start: string,
  chunks: Iterable<string>,
  settings: ReadSettings,
  notes: string[],
): Table {
  const { source } = settings;
  if (/^\s*<(\?xml|!doctype|html)/i.test(start))
    throw new DataError(`${source} is a web page or XML, and not a table. Save it as "CSV UTF-8".`);
  const sample = start.slice(0, SAMPLED_CHARACTERS);
  // Excel declares the delimiter with a first line such as sep=;
  const declared = /^"?sep=(.)"?\n/.exec(sample)?.[1];
  const delimiter = settings.delimiter ?? declared ?? detectDelimiter(sample);
  const [firstLine] = start.split("\n", 1);
  checkLimit("columns", firstLine.split(delimiter, 1e6).length, source);

  const rows = splitRows(chunks, delimiter, source);
  if (declared) rows.next();
  const unambiguousMarks = listUnambiguousMarks(delimiter);
  return parseGrid(rows, { rowUnit: "line", unambiguousMarks }, settings, notes);
}
