// What a cell means as a number.

export type Mark = "point" | "comma";

// Number() would also take hexadecimal, "Infinity" and blank text.
const PLAIN = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$/;

/** NaN unless it is a plain number. The pattern is needed only for 0x1f and the like, and is slow. */
export const plainValue = (cell: string): number =>
  cell === "" || (cell.charCodeAt(1) > 64 && !PLAIN.test(cell)) ? NaN : Number(cell);

export const isNumber = (cell: string): boolean => PLAIN.test(cell);

/** A sign, a currency and digits, then a unit or a sign. A word needs a space before it, so that 4WD is no number. */
const WRITTEN =
  /^([+-]?) ?(\p{Sc}?) ?([+-]?)([.,]?\d[\d.,'’ ]*?(?:[eE][+-]?\d+)?)(?: ?([%\p{Sc}]|°[CF]?|[kcm]?[gm])| (\p{L}[\p{L}\d/]{0,7}))?(-?)$/u;

const NOTATIONS = {
  point:
    /^(?:\d*|[1-9]\d{0,2}(?:([,'’ ])\d{3})(?:\1\d{3})*|[1-9]\d?(?:,\d{2})+,\d{3})(?:\.\d*)?(?:e[+-]?\d+)?$/i,
  comma: /^(?:\d*|[1-9]\d{0,2}(?:([.'’ ])\d{3})(?:\1\d{3})*)(?:,\d*)?(?:e[+-]?\d+)?$/i,
};

export interface Written {
  readonly digits: string;
  readonly negative: boolean;
  readonly unit: string;
}

/** The parts of a number as people write it: −1 234,5 or (12) or $3 or 7% or 2 kg. */
export function partsOf(cell: string): Written | undefined {
  if (cell.length > 64) return undefined;
  const text = /[^ -~]/.test(cell) ? cell.normalize("NFKC").replace(/[−–]/g, "-") : cell;
  const bracketed = text.startsWith("(") && text.endsWith(")");
  const match = WRITTEN.exec(bracketed ? text.slice(1, -1) : text);
  if (!match) return undefined;
  const [, before, currency, after, digits, symbol = "", word = "", trailing] = match;
  const signs = before + after + trailing + (bracketed ? "-" : "");
  if (signs.length > 1 || !(NOTATIONS.point.test(digits) || NOTATIONS.comma.test(digits)))
    return undefined;
  return { digits, negative: signs === "-", unit: currency + symbol + word };
}

export const resemblesNumber = (cell: string): boolean =>
  isNumber(cell) || partsOf(cell) !== undefined;

/** The decimal mark that a cell shows, "either" if it reads differently under each, and nothing if it has none. */
export function markOf(cell: string): Mark | "either" | undefined {
  const digits = /[.,，．]/.test(cell) ? partsOf(cell)?.digits : undefined;
  if (digits === undefined || !/[.,]/.test(digits)) return undefined;
  const point = NOTATIONS.point.test(digits);
  const comma = NOTATIONS.comma.test(digits);
  return point && comma ? "either" : point ? "point" : "comma";
}

/** NaN if it is no number under this mark. A percentage is divided by 100. */
export function valueOf({ digits, negative, unit }: Written, mark: Mark): number {
  if (!NOTATIONS[mark].test(digits)) return NaN;
  const plain =
    mark === "point"
      ? digits.replace(/[,'’ ]/g, "")
      : digits.replace(/[.'’ ]/g, "").replace(",", ".");
  // Moving the point gives the same double as the decimal would, which dividing may not.
  const value = unit === "%" ? Number(`${plain}e-2`) || Number(plain) / 100 : Number(plain);
  return negative ? -value : value;
}
