// Parses one cell as a date.
import { isPrintableAscii } from "./text";

export type DateOrder = "day-first" | "month-first";

const MONTHS =
  "january february march april may june july august september october november december".split(
    " ",
  );

/** A time of day after a date, with any seconds, am or pm, and time zone. */
const TIME =
  /[T ,]+(\d{1,2}):(\d{2})(?::(\d{2}(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|([+-])(\d{2}):?(\d{2})?)?$/i;

/** Such as 2024-01-31, or 2024-01. */
const YEAR_FIRST = /^(\d{4})(?:[-/](\d{1,2})|([-/.])(\d{1,2})\3(\d{1,2}))$/;
/** Such as 31/01/2024, or 1-31-24. */
const YEAR_LAST = /^(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})$/;
/** Such as 31 Jan 2024. */
const DAY_AND_NAME = /^(\d{1,2})[ .-]+([a-z]{3,9})[ .,-]+(\d{4}|\d{2})$/i;
/** Such as January 31, 2024, or Jan 2024. */
const NAME_FIRST = /^([a-z]{3,9})\.? (?:(\d{1,2}),? )?(\d{4})$/i;

/** From 1 to 12, or 0 if no month starts with the name. */
const parseMonthName = (name: string) =>
  MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1;

/** As in spreadsheets, 00 to 29 are in the 2000s, and 30 to 99 in the 1900s. */
function parseYear(text: string): number {
  const year = Number(text);
  if (text.length === 4) return year;
  return year + (year < 30 ? 2000 : 1900);
}

interface CalendarDate {
  readonly year: number;
  /** From 1. */
  readonly month: number;
  readonly day: number;
}

/** Splits a date without a time. It may not exist, such as 30 February. */
function splitDate(text: string, order: DateOrder): CalendarDate | undefined {
  const yearFirst = YEAR_FIRST.exec(text);
  if (yearFirst) {
    const [, year, monthAlone, , month, day = "1"] = yearFirst;
    return { year: parseYear(year), month: Number(monthAlone ?? month), day: Number(day) };
  }
  const yearLast = YEAR_LAST.exec(text);
  if (yearLast) {
    const [, first, , second, year] = yearLast;
    const day = order === "day-first" ? first : second;
    const month = order === "day-first" ? second : first;
    return { year: parseYear(year), month: Number(month), day: Number(day) };
  }
  const dayAndName = DAY_AND_NAME.exec(text);
  if (dayAndName) {
    const [, day, month, year] = dayAndName;
    return { year: parseYear(year), month: parseMonthName(month), day: Number(day) };
  }
  const nameFirst = NAME_FIRST.exec(text);
  if (nameFirst) {
    const [, month, day = "1", year] = nameFirst;
    return { year: parseYear(year), month: parseMonthName(month), day: Number(day) };
  }
  return undefined;
}

/** Seconds after midnight UTC, from a match of {@link TIME}, or NaN if there is no such time. */
function parseTime(match: RegExpExecArray): number {
  const [, hour, minute, second = "0", amOrPm, zoneSign, zoneHours = "0", zoneMinutes = "0"] =
    match;
  const maxHour = amOrPm ? 12 : 24;
  if (Number(hour) > maxHour || Number(minute) > 59 || parseInt(second) > 60) return NaN;
  let hours = Number(hour);
  if (amOrPm) hours = (hours % 12) + (/p/i.test(amOrPm) ? 12 : 0);
  const offsetMinutes =
    (zoneSign === "-" ? -1 : 1) * (60 * Number(zoneHours) + Number(zoneMinutes));
  return 60 * (60 * hours + Number(minute) - offsetMinutes) + Number(second.replace(",", "."));
}

/** Days since 1970 began, or NaN. A time without a zone is taken as UTC, so that it is the same on any machine. */
export function parseDate(cell: string, order: DateOrder): number {
  if (cell.length > 64) return NaN;
  const text = isPrintableAscii(cell) ? cell : cell.normalize("NFKC");
  const time = text.includes(":") ? TIME.exec(text) : null;
  const calendarDate = splitDate(time ? text.slice(0, time.index) : text, order);
  if (!calendarDate) return NaN;
  const { year, month, day } = calendarDate;
  const midnight = new Date(0);
  midnight.setUTCFullYear(year, month - 1, day);
  // A day that does not exist rolls over into another month.
  if (midnight.getUTCMonth() !== month - 1 || midnight.getUTCDate() !== day) return NaN;
  const seconds = time ? parseTime(time) : 0;
  return (midnight.getTime() / 1000 + seconds) / 86_400;
}

export const resemblesDate = (cell: string): boolean =>
  !Number.isNaN(parseDate(cell, "day-first")) || !Number.isNaN(parseDate(cell, "month-first"));

/** The order that a cell shows, "either" if it reads differently under each, or undefined if the order does not matter. */
export function detectDateOrder(cell: string): DateOrder | "either" | undefined {
  const match = /^(\d{1,2})([-/.])(\d{1,2})\2\d/.exec(cell);
  if (!match) return undefined;
  const [, first, separator, second] = match;
  if (Number(first) === Number(second) || !resemblesDate(cell)) return undefined;
  if (Number(second) > 12) return "month-first";
  // No country that separates with points puts the month first.
  return Number(first) > 12 || separator === "." ? "day-first" : "either";
}
