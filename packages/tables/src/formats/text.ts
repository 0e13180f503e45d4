// From bytes to text, in pieces, so that a large file is never one string.
import { DataError, OptionError } from "@fsvi/model";
import type { Reading } from "../options";

/** A `Uint8Array`, or a file that is read as it is asked for. */
export interface Bytes {
  readonly length: number;
  subarray(start: number, end: number): Uint8Array;
}

/** Small, so that the cells of a piece are garbage before the collector has to move them. */
const PIECE = 2 ** 16;

function* utf8Pieces(
  bytes: Bytes,
  decoder: { decode(bytes: Uint8Array): string },
): Generator<string> {
  for (let start = 0, end; start < bytes.length; start += end) {
    const piece = bytes.subarray(start, start + PIECE + 1);
    end = PIECE;
    while (end > PIECE - 3 && (piece[end] & 0xc0) === 0x80) end--;
    yield decoder.decode(piece.subarray(0, end));
  }
}

function isUtf8(bytes: Bytes): boolean {
  try {
    const pieces = utf8Pieces(bytes, new TextDecoder("utf-8", { fatal: true }));
    while (!pieces.next().done);
    return true;
  } catch {
    return false;
  }
}

/** Western text has its accents one or two at a time. Any other script is too easily mistaken to guess. */
function legacyEncoding(bytes: Bytes, source: string, notes: string[]): string {
  let line = 1;
  let found = false;
  let isWestern = true;
  for (const text of utf8Pieces(bytes, new TextDecoder())) {
    if (!found) line += text.split("\uFFFD", 1)[0].split("\n").length - 1;
    found ||= text.includes("\uFFFD");
    isWestern &&= !/\uFFFD{3}|[\u0080-\uFFFC]/.test(text);
  }
  if (!isWestern)
    throw new DataError(
      `${source}, line ${line}: this is not UTF-8 text. Save it as "CSV UTF-8", or name its encoding (--encoding), such as windows-1251, shift_jis or gbk.`,
    );
  notes.push(
    `${source} is not UTF-8, so it is read as windows-1252. If accents come out wrong, name its encoding (--encoding).`,
  );
  return "windows-1252";
}

function encodingOf(bytes: Bytes, { source, encoding }: Reading, notes: string[]): string {
  const [a, b, c, d] = bytes.subarray(0, 4);
  if (a === 0xef && b === 0xbb && c === 0xbf && isUtf8(bytes)) return "utf-8";
  if ((a === 0xff && b === 0xfe) || (!encoding && a && b === 0 && c && d === 0)) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || (!encoding && a === 0 && b && c === 0 && d)) return "utf-16be";
  if (bytes.subarray(0, 1000).filter((byte) => byte < 9).length > 20)
    throw new DataError(`${source} is not text, JSON or xlsx. Save it as "CSV UTF-8".`);
  return encoding ?? (isUtf8(bytes) ? "utf-8" : legacyEncoding(bytes, source, notes));
}

function* decoded(bytes: Bytes, encoding: string, source: string): Generator<string> {
  let decoder;
  try {
    decoder = new TextDecoder(encoding, { fatal: true });
  } catch (cause) {
    throw new OptionError(`There is no encoding "${encoding}".`, { cause });
  }
  try {
    // Whole pieces give compact strings. Other encodings must stream: Node reads windows-1252 as Latin-1 otherwise.
    if (decoder.encoding === "utf-8") return yield* utf8Pieces(bytes, decoder);
    for (let start = 0; start < bytes.length; start += PIECE)
      yield decoder.decode(bytes.subarray(start, start + PIECE), { stream: true });
    yield decoder.decode();
  } catch (cause) {
    throw new DataError(`${source} is not ${encoding} text.`, { cause });
  }
}

/** Whole lines, a piece at a time, each ended by \n. The last may lack its end. */
export function* textPieces(
  content: string | Bytes,
  options: Reading,
  notes: string[],
): Generator<string> {
  const pieces =
    typeof content === "string"
      ? [content.replace(/^\uFEFF/, "")]
      : decoded(content, encodingOf(content, options, notes), options.source);
  // Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
  const tidy = (text: string) =>
    text
      .replaceAll("\r\n", "\n")
      .replaceAll("\r", "\n")
      .replaceAll("\0", "")
      .replaceAll("\x1a", "");
  let rest = "";
  for (const piece of pieces) {
    const end = piece.lastIndexOf("\n") + 1 || piece.lastIndexOf("\r", piece.length - 2) + 1;
    if (end > 0) yield tidy(rest + piece.slice(0, end));
    rest = end > 0 ? piece.slice(end) : rest + piece;
  }
  if (rest) yield tidy(rest);
}
