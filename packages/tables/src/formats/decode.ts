// Decodes bytes to text in chunks, so that a large file is never one string.
import { DataError, OptionError } from "@fsvi/model";
import type { ReadSettings } from "../options";

/** A `Uint8Array`, or a file that is read on demand. */
export interface ByteSource {
  readonly length: number;
  subarray(start: number, end: number): Uint8Array;
}

/** Small, so that the cells of a chunk are garbage before the collector has to move them. */
const CHUNK_BYTES = 2 ** 16;

const isContinuationByte = (byte: number) => (byte & 0xc0) === 0x80;

/** Ends each chunk between two characters. A character has at most three continuation bytes. */
function* decodeUtf8(
  bytes: ByteSource,
  decoder: { decode(bytes: Uint8Array): string },
): Generator<string> {
  let start = 0;
  while (start < bytes.length) {
    const chunk = bytes.subarray(start, start + CHUNK_BYTES + 1);
    let length = CHUNK_BYTES;
    while (length > CHUNK_BYTES - 3 && isContinuationByte(chunk[length])) length--;
    yield decoder.decode(chunk.subarray(0, length));
    start += length;
  }
}

function isUtf8(bytes: ByteSource): boolean {
  try {
    const chunks = decodeUtf8(bytes, new TextDecoder("utf-8", { fatal: true }));
    while (!chunks.next().done) continue;
    return true;
  } catch {
    return false;
  }
}

/** Western text has its accents one or two at a time. Other scripts are too easily confused to guess at. */
function guessLegacyEncoding(bytes: ByteSource, source: string, notes: string[]): string {
  let firstInvalidLine = 1;
  let hasFoundInvalid = false;
  let isWestern = true;
  // The decoder writes U+FFFD for each byte that is not UTF-8.
  for (const text of decodeUtf8(bytes, new TextDecoder())) {
    if (!hasFoundInvalid) {
      const [validText] = text.split("\uFFFD", 1);
      firstInvalidLine += validText.split("\n").length - 1;
      hasFoundInvalid = validText.length < text.length;
    }
    if (/\uFFFD{3}|[\u0080-\uFFFC]/.test(text)) isWestern = false;
  }
  if (!isWestern)
    throw new DataError(
      `${source}, line ${firstInvalidLine}: this is not UTF-8 text. Save it as "CSV UTF-8", or name its encoding (--encoding), such as windows-1251, shift_jis or gbk.`,
    );
  notes.push(
    `${source} is not UTF-8, so it is read as windows-1252. If accents come out wrong, name its encoding (--encoding).`,
  );
  return "windows-1252";
}

/** A byte-order mark comes first, then the `encoding` option, and then a guess from the bytes. */
function detectEncoding(
  bytes: ByteSource,
  { source, encoding }: ReadSettings,
  notes: string[],
): string {
  const [first, second, third, fourth] = bytes.subarray(0, 4);
  if (first === 0xef && second === 0xbb && third === 0xbf && isUtf8(bytes)) return "utf-8";
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  if (!encoding) {
    // In UTF-16, every other byte of Latin text is zero.
    if (first > 0 && second === 0 && third > 0 && fourth === 0) return "utf-16le";
    if (first === 0 && second > 0 && third === 0 && fourth > 0) return "utf-16be";
  }
  const controlBytes = bytes.subarray(0, 1000).filter((byte) => byte < 9);
  if (controlBytes.length > 20)
    throw new DataError(`${source} is not text, JSON or xlsx. Save it as "CSV UTF-8".`);
  if (encoding !== undefined) return encoding;
  return isUtf8(bytes) ? "utf-8" : guessLegacyEncoding(bytes, source, notes);
}

function* decodeChunks(bytes: ByteSource, encoding: string, source: string): Generator<string> {
  let decoder;
  try {
    decoder = new TextDecoder(encoding, { fatal: true });
  } catch (cause) {
    throw new OptionError(`There is no encoding "${encoding}".`, { cause });
  }
  try {
    // Decoding whole chunks gives compact strings. Other encodings must stream: Node reads windows-1252 as Latin-1 otherwise.
    if (decoder.encoding === "utf-8") {
      yield* decodeUtf8(bytes, decoder);
      return;
    }
    for (let start = 0; start < bytes.length; start += CHUNK_BYTES)
      yield decoder.decode(bytes.subarray(start, start + CHUNK_BYTES), { stream: true });
    yield decoder.decode();
  } catch (cause) {
    throw new DataError(`${source} is not ${encoding} text.`, { cause });
  }
}

/** Makes every line end \n. Removes NUL, with which fixed-width exports pad, and Ctrl-Z, with which DOS ends a file. */
function normalizeLines(text: string): string {
  return text
    .replaceAll("\r\n", "\n")
    .replaceAll("\r", "\n")
    .replaceAll("\0", "")
    .replaceAll("\x1a", "");
}

/** The length of a chunk's whole lines. A final \r does not count, since its \n may be in the next chunk. */
function measureWholeLines(chunk: string): number {
  const lastNewline = chunk.lastIndexOf("\n");
  if (lastNewline >= 0) return lastNewline + 1;
  return chunk.lastIndexOf("\r", chunk.length - 2) + 1;
}

/** The text in chunks of whole lines, each ended by \n. A last line without an end is a chunk of its own. */
export function* readTextChunks(
  content: string | ByteSource,
  settings: ReadSettings,
  notes: string[],
): Generator<string> {
  const chunks =
    typeof content === "string"
      ? [content.replace(/^\uFEFF/, "")]
      : decodeChunks(content, detectEncoding(content, settings, notes), settings.source);
  let partialLine = "";
  for (const chunk of chunks) {
    const end = measureWholeLines(chunk);
    if (end === 0) {
      partialLine += chunk;
      continue;
    }
    yield normalizeLines(partialLine + chunk.slice(0, end));
    partialLine = chunk.slice(end);
  }
  if (partialLine) yield normalizeLines(partialLine);
}
