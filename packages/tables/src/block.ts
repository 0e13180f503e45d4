// Compact storage for a run of cells of one column. A string for each cell would take several times the file's size.

/** Cells joined by {@link SEPARATOR}: as bytes of two characters each if all are plain numbers, and otherwise as text. */
export type Block = string | Uint8Array;

/** No cell contains NUL, since the readers remove it. */
const SEPARATOR = "\0";

/** The 16 characters that a half-byte can encode. The last pads a block of odd length. */
const ALPHABET = `0123456789.-e+${SEPARATOR} `;
const POINT_CODE = ALPHABET.indexOf(".");
const MINUS_CODE = ALPHABET.indexOf("-");
const SEPARATOR_CODE = ALPHABET.indexOf(SEPARATOR);
const PADDING_CODE = 15;

/** The half-byte code of each byte, or −1 if it has none. */
const CODES = Int8Array.from({ length: 256 }, (_, byte) =>
  ALPHABET.slice(0, PADDING_CODE).indexOf(String.fromCharCode(byte)),
);

const encoder = new TextEncoder();
const decoder = new TextDecoder();

export function packCells(cells: readonly string[]): Block {
  const text = cells.join(SEPARATOR);
  const bytes = encoder.encode(text);
  const packed = new Uint8Array((bytes.length + 1) >> 1);
  for (let i = 0; i < bytes.length; i += 2) {
    const high = CODES[bytes[i]];
    const low = i + 1 < bytes.length ? CODES[bytes[i + 1]] : PADDING_CODE;
    if (high < 0 || low < 0) return text;
    packed[i >> 1] = (high << 4) | low;
  }
  return packed;
}

export function unpackCells(block: Block): string[] {
  if (typeof block === "string") return block.split(SEPARATOR);
  const bytes = new Uint8Array(2 * block.length);
  for (let i = 0; i < block.length; i++) {
    bytes[2 * i] = ALPHABET.charCodeAt(block[i] >> 4);
    bytes[2 * i + 1] = ALPHABET.charCodeAt(block[i] & 15);
  }
  return decoder.decode(bytes).trimEnd().split(SEPARATOR);
}

/** An integer of up to this many digits is an exact double, so that one division rounds as `Number` does. */
const EXACT_DIGITS = 15;

/**
 * The fast path for a block of short decimals: writes them to `values` from `offset` on, without making strings.
 *
 * @returns How many it wrote, or 0 if some cell needs the general parser.
 */
export function readDecimals(block: Block, values: Float64Array, offset: number): number {
  if (typeof block === "string") return 0;
  const codeCount = 2 * block.length;
  let cellCount = 0;
  let mantissa = 0;
  let digitCount = 0;
  // 10 to the power of the digits after the point, or 0 until a point is seen.
  let divisor = 0;
  let sign = 1;
  for (let i = 0; i <= codeCount; i++) {
    const shift = i & 1 ? 0 : 4;
    const code = i === codeCount ? SEPARATOR_CODE : (block[i >> 1] >> shift) & 15;
    if (code < 10) {
      mantissa = 10 * mantissa + code;
      divisor *= 10;
      digitCount++;
    } else if (code === POINT_CODE && divisor === 0) {
      divisor = 1;
    } else if (code === MINUS_CODE && digitCount === 0 && divisor === 0 && sign > 0) {
      sign = -1;
    } else if (code === SEPARATOR_CODE && digitCount <= EXACT_DIGITS) {
      // Of the cells without digits, "", "." and "-" are missing values, but "-." is not.
      if (digitCount === 0 && sign < 0 && divisor > 0) return 0;
      values[offset + cellCount] = digitCount > 0 ? (sign * mantissa) / (divisor || 1) : NaN;
      cellCount++;
      mantissa = 0;
      digitCount = 0;
      divisor = 0;
      sign = 1;
    } else if (code !== PADDING_CODE) {
      return 0;
    }
  }
  return cellCount;
}
