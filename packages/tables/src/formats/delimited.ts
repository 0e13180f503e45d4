import { DataError } from "@fsvi/model";
import Papa from "papaparse";
import { resemblesNumber } from "../cells/numbers";
import { requireWithin } from "../limits";
import type { Reading } from "../options";
import type { Table } from "../table";
import { tableFromGrid } from "./grid";
import { type Entry, modeOf } from "./header";

/** The comma is last, since it may be a decimal mark, and so loses a tie. */
const DELIMITERS = ["\t", ";", "|", ","];

/** A quote that stays open for this many characters is taken never to close. */
const LONGEST_QUOTE = 2 ** 22;

/** The parser takes a quote only at the very start of a cell, and no runs of blanks. */
function split(text: string, delimiter: string, preview = 0): Papa.ParseResult<string[]> {
  const outsideQuotes = (pattern: RegExp, by: string) =>
    text.replace(new RegExp(`"[^"]*"|${pattern.source}`, "gm"), (found) =>
      found[0] === '"' ? found : by,
    );
  const plain =
    delimiter === " "
      ? outsideQuotes(/[ \t]+/, "\t").replace(/^\t|\t$/gm, "")
      : text.includes(`${delimiter} "`) || text.includes('  "')
        ? outsideQuotes(/(?<=^|[,;|\t]) +(?=")/, "")
        : text;
  return Papa.parse<string[]>(plain, {
    delimiter: delimiter === " " ? "\t" : delimiter,
    newline: "\n",
    preview,
  });
}

/** The one that splits the most rows alike. If none splits them, a delimiter that no text holds. */
function delimiterOf(start: string): string {
  const lines = start.split("\n", 100).filter((line) => line.trim());
  const isOneColumn =
    !DELIMITERS.some((one) => lines[0]?.includes(one)) &&
    lines.slice(1).every((line) => resemblesNumber(line.trim()));
  const agreement = (delimiter: string) => {
    const widths = split(start, delimiter, 100)
      .data.filter((cells) => cells.some((cell) => cell.trim()))
      .map((cells) => cells.length);
    const width = modeOf(widths.filter((one) => one > 1));
    return widths.filter((one) => one === width).length;
  };
  const scores = DELIMITERS.map(agreement);
  const best = Math.max(...scores);
  if (isOneColumn) return "\0";
  if (2 * best >= lines.length) return DELIMITERS[scores.indexOf(best)];
  if (lines.length > 1 && agreement(" ") === lines.length) return " ";
  return best > 0 ? DELIMITERS[scores.indexOf(best)] : "\0";
}

function* entriesOf(pieces: Iterable<string>, delimiter: string, source: string): Generator<Entry> {
  let line = 1;
  let open = "";
  const fail = (text: string, { index = 0, code }: Papa.ParseError) =>
    new DataError(
      `${source}, line ${line + text.slice(0, index).split("\n").length - 1}: a quote ${code === "MissingQuotes" ? "is never closed" : "is never closed, or has more text after it"}. Inside quotes, write a quote as two.`,
    );
  for (const piece of pieces) {
    const text = open + piece;
    const { data, errors } = split(text, delimiter);
    open = errors[0]?.code === "MissingQuotes" && text.length < LONGEST_QUOTE ? text : "";
    if (open) continue;
    if (errors.length > 0) throw fail(text, errors[0]);
    if (text.endsWith("\n")) data.pop();
    const hasQuotes = text.includes('"');
    for (const row of data) {
      // The parser holds on to its rows until a full collection. Emptying them halves the time to read.
      const cells = row.splice(0);
      const start = line++;
      if (hasQuotes)
        for (const cell of cells) if (cell.includes("\n")) line += cell.split("\n").length - 1;
      yield { cells, line: start };
    }
  }
  if (open) throw fail(open, split(open, delimiter).errors[0]);
}

/** @param start - The first of the pieces. */
export function parseDelimited(
  start: string,
  pieces: Iterable<string>,
  options: Reading,
  notes: string[],
): Table {
  const { source } = options;
  if (/^\s*<(\?xml|!doctype|html)/i.test(start))
    throw new DataError(`${source} is a web page or XML, and not a table. Save it as "CSV UTF-8".`);
  const head = start.slice(0, 2 ** 20);
  // Excel's own way to name the delimiter.
  const named = /^"?sep=(.)"?\n/.exec(head)?.[1];
  const delimiter = options.delimiter ?? named ?? delimiterOf(head);
  requireWithin(
    "columns",
    start.split("\n", 1)[0].split(delimiter, 1e6).length,
    source,
    "Keep those that matter.",
  );

  const entries = entriesOf(pieces, delimiter, source);
  if (named) entries.next();
  // Semicolons are the custom where the decimal mark is a comma, so there a point may part thousands.
  const usualMarks = delimiter === "," ? ".," : delimiter === ";" ? "" : ".";
  return tableFromGrid(entries, { unit: "line", usualMarks }, options, notes);
}
