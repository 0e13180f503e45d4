// Parses one cell as a number.
import { isPrintableAscii } from "./text";

export type DecimalMark = "point" | "comma";

// Number() would also take hexadecimal, "Infinity" and blank text.
const PLAIN = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$/;

/** NaN unless the cell is a plain number. */
export function parsePlainNumber(cell: string): number {
  if (cell === "") return NaN;
  // The pattern is slow, and is needed only for 0x1f and the like, whose second character is a letter.
  const mayHavePrefix = cell.charCodeAt(1) > 64;
  return mayHavePrefix && !PLAIN.test(cell) ? NaN : Number(cell);
}

export const isPlainNumber = (cell: string): boolean => PLAIN.test(cell);

/** A sign, a currency and digits, then a unit or a sign. A word needs a space before it, so that 4WD is no number. */
const FORMATTED =
  /^([+-]?) ?(\p{Sc}?) ?([+-]?)([.,]?\d[\d.,'’ ]*?(?:[eE][+-]?\d+)?)(?: ?([%\p{Sc}]|°[CF]?|[kcm]?[gm])| (\p{L}[\p{L}\d/]{0,7}))?(-?)$/u;

/** Digits with any thousands separators, under each decimal mark. With a point, Indian grouping is accepted too. */
const NOTATIONS = {
  point:
    /^(?:\d*|[1-9]\d{0,2}(?:([,'’ ])\d{3})(?:\1\d{3})*|[1-9]\d?(?:,\d{2})+,\d{3})(?:\.\d*)?(?:e[+-]?\d+)?$/i,
  comma: /^(?:\d*|[1-9]\d{0,2}(?:([.'’ ])\d{3})(?:\1\d{3})*)(?:,\d*)?(?:e[+-]?\d+)?$/i,
};

export interface NumberParts {
  /** Without a sign, but with any marks and exponent. */
  readonly digits: string;
  readonly negative: boolean;
  /** A currency, a percent sign or a unit of measure. It is empty if there is none. */
  readonly unit: string;
}

/** Splits a number as people write it: −1 234,5 or (12) or $3 or 7% or 2 kg. */
export function splitNumber(cell: string): NumberParts | undefined {
  if (cell.length > 64) return undefined;
  const text = isPrintableAscii(cell) ? cell : cell.normalize("NFKC").replace(/[−–]/g, "-");
  const isBracketed = text.startsWith("(") && text.endsWith(")");
  const match = FORMATTED.exec(isBracketed ? text.slice(1, -1) : text);
  if (!match) return undefined;
  const [, leadingSign, currency, innerSign, digits, symbol = "", word = "", trailingSign] = match;
  const signs = leadingSign + innerSign + trailingSign + (isBracketed ? "-" : "");
  if (signs.length > 1 || !(NOTATIONS.point.test(digits) || NOTATIONS.comma.test(digits)))
    return undefined;
  return { digits, negative: signs === "-", unit: currency + symbol + word };
}

export const resemblesNumber = (cell: string): boolean =>
  isPlainNumber(cell) || splitNumber(cell) !== undefined;

/** The decimal mark that a cell shows, "either" if it reads differently under each, or undefined if it has none. */
export function detectDecimalMark(cell: string): DecimalMark | "either" | undefined {
  const digits = /[.,，．]/.test(cell) ? splitNumber(cell)?.digits : undefined;
  if (digits === undefined || !/[.,]/.test(digits)) return undefined;
  const fitsPoint = NOTATIONS.point.test(digits);
  const fitsComma = NOTATIONS.comma.test(digits);
  if (fitsPoint && fitsComma) return "either";
  return fitsPoint ? "point" : "comma";
}

/** The value under a decimal mark, or NaN if the digits do not fit that mark. A percentage is divided by 100. */
export function evaluateNumber({ digits, negative, unit }: NumberParts, mark: DecimalMark): number {
  if (!NOTATIONS[mark].test(digits)) return NaN;
  const plain =
    mark === "point"
      ? digits.replace(/[,'’ ]/g, "")
      : digits.replace(/[.'’ ]/g, "").replace(",", ".");
  // Moving the point gives the same double as the decimal would, which dividing may not. It fails after an exponent.
  const value = unit === "%" ? Number(`${plain}e-2`) || Number(plain) / 100 : Number(plain);
  return negative ? -value : value;
}
