// What a cell means as a date.

export type DateOrder = "day-first" | "month-first";

const MONTHS =
  "january february march april may june july august september october november december".split(
    " ",
  );

const TIME =
  /[T ,]+(\d{1,2}):(\d{2})(?::(\d{2}(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|([+-])(\d{2}):?(\d{2})?)?$/i;

const YEAR_FIRST = /^(\d{4})(?:[-/](\d{1,2})|([-/.])(\d{1,2})\3(\d{1,2}))$/;
const YEAR_LAST = /^(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})$/;
const DAY_AND_NAME = /^(\d{1,2})[ .-]+([a-z]{3,9})[ .,-]+(\d{4}|\d{2})$/i;
const NAME_FIRST = /^([a-z]{3,9})\.? (?:(\d{1,2}),? )?(\d{4})$/i;

const monthNamed = (name: string) =>
  MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1;

/** As spreadsheets do, 00 to 29 are in this century. */
const fullYear = (text: string) =>
  Number(text) + (text.length === 4 ? 0 : Number(text) < 30 ? 2000 : 1900);

function fieldsOf(
  text: string,
  order: DateOrder,
): [year: string, month: number, day: number] | undefined {
  let m;
  if ((m = YEAR_FIRST.exec(text))) return [m[1], Number(m[2] ?? m[4]), Number(m[5] ?? 1)];
  if ((m = YEAR_LAST.exec(text)))
    return order === "day-first"
      ? [m[4], Number(m[3]), Number(m[1])]
      : [m[4], Number(m[1]), Number(m[3])];
  if ((m = DAY_AND_NAME.exec(text))) return [m[3], monthNamed(m[2]), Number(m[1])];
  if ((m = NAME_FIRST.exec(text))) return [m[3], monthNamed(m[1]), Number(m[2] ?? 1)];
  return undefined;
}

function secondsOf(time: RegExpExecArray): number {
  const [, hour, minute, second = "0", half, sign, zoneHours = "0", zoneMinutes = "0"] = time;
  if (Number(hour) > (half ? 12 : 24) || Number(minute) > 59 || parseInt(second) > 60) return NaN;
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  const ahead = (sign === "-" ? -1 : 1) * (60 * Number(zoneHours) + Number(zoneMinutes));
  return 60 * (60 * hours + Number(minute) - ahead) + Number(second.replace(",", "."));
}

/** Days since 1970 began, or NaN. A time without a zone is taken as UTC, so that it is the same on any machine. */
export function daysOf(cell: string, order: DateOrder): number {
  if (cell.length > 64) return NaN;
  const text = /[^ -~]/.test(cell) ? cell.normalize("NFKC") : cell;
  const time = text.includes(":") ? TIME.exec(text) : null;
  const [year, month, day] = fieldsOf(time ? text.slice(0, time.index) : text, order) ?? ["", 0, 0];
  const date = new Date(0);
  date.setUTCFullYear(fullYear(year), month - 1, day);
  if (date.getUTCMonth() !== month - 1 || date.getUTCDate() !== day) return NaN;
  return (date.getTime() / 1000 + (time ? secondsOf(time) : 0)) / 86_400;
}

export const resemblesDate = (cell: string): boolean =>
  !Number.isNaN(daysOf(cell, "day-first")) || !Number.isNaN(daysOf(cell, "month-first"));

/** The order that a cell shows, "either" if it reads differently under each, and nothing if order has no part in it. */
export function orderOf(cell: string): DateOrder | "either" | undefined {
  const start = /^(\d{1,2})([-/.])(\d{1,2})\2\d/.exec(cell);
  if (!start || Number(start[1]) === Number(start[3]) || !resemblesDate(cell)) return undefined;
  if (Number(start[3]) > 12) return "month-first";
  // No country puts the month first between points.
  return Number(start[1]) > 12 || start[2] === "." ? "day-first" : "either";
}
