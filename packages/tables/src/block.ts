// Some cells of one column, in little memory. A string for each cell would take several times the file's size.

/** No cell holds this, so it can stand between them. */
const BETWEEN = "\0";

/** All that plain numbers need, so that each character takes half a byte. The last is padding. */
const ALPHABET = `0123456789.-e+${BETWEEN} `;
const PADDING = 15;

const CODES = Int8Array.from({ length: 256 }, (_, byte) =>
  ALPHABET.slice(0, PADDING).indexOf(String.fromCharCode(byte)),
);

export type Block = string | Uint8Array;

const encoder = new TextEncoder();
const decoder = new TextDecoder();

export function blockOf(cells: readonly string[]): Block {
  const text = cells.join(BETWEEN);
  const bytes = encoder.encode(text);
  const packed = new Uint8Array((bytes.length + 1) >> 1);
  for (let i = 0; i < bytes.length; i += 2) {
    const pair = (CODES[bytes[i]] << 4) | (i + 1 < bytes.length ? CODES[bytes[i + 1]] : PADDING);
    if (pair < 0) return text;
    packed[i >> 1] = pair;
  }
  return packed;
}

export function cellsIn(block: Block): string[] {
  if (typeof block === "string") return block.split(BETWEEN);
  const bytes = new Uint8Array(2 * block.length);
  for (let i = 0; i < block.length; i++) {
    bytes[2 * i] = ALPHABET.charCodeAt(block[i] >> 4);
    bytes[2 * i + 1] = ALPHABET.charCodeAt(block[i] & 15);
  }
  return decoder.decode(bytes).trimEnd().split(BETWEEN);
}

const [POINT, MINUS, END] = [".", "-", BETWEEN].map((character) => ALPHABET.indexOf(character));

/** Up to this many digits make an exact double, so that one division rounds as `Number` does. */
const EXACT_DIGITS = 15;

/** Writes a block's numbers from `at` on, without making strings, if all are short decimals. Gives how many, or else 0. */
export function readDecimals(block: Block, values: Float64Array, at: number): number {
  if (typeof block === "string") return 0;
  let count = 0;
  let whole = 0;
  let digits = 0;
  let scale = 0;
  let sign = 1;
  for (let i = 0; i <= 2 * block.length; i++) {
    const code = i === 2 * block.length ? END : (block[i >> 1] >> (i & 1 ? 0 : 4)) & 15;
    if (code < 10) {
      whole = 10 * whole + code;
      scale *= 10;
      digits++;
    } else if (code === POINT && scale === 0) scale = 1;
    else if (code === MINUS && digits === 0 && scale === 0 && sign > 0) sign = -1;
    else if (code === END && digits <= EXACT_DIGITS) {
      values[at + count++] = digits > 0 ? (sign * whole) / (scale || 1) : NaN;
      if (digits === 0 && sign < 0 && scale > 0) return 0;
      whole = digits = scale = 0;
      sign = 1;
    } else if (code !== PADDING) return 0;
  }
  return count;
}
