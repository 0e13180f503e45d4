import { readBytes } from "@fsvi/bench/internal";
import { DataError } from "@fsvi/model";
import { SizeLimitError } from "@fsvi/tensor-core";
import { PNG } from "pngjs";

export type Picture = readonly (readonly number[])[];

const SIGNATURE = "89504e470d0a1a0a";
const MAX_PIXELS = 4096 * 4096;

/** The weights of red, green and blue in luminance (Rec. 709). */
const LUMA = [0.2126, 0.7152, 0.0722];

export const isPng = (bytes: Uint8Array): boolean =>
  Buffer.from(bytes.subarray(0, 8)).toString("hex") === SIGNATURE;

/** Reads grey levels from 0 to 1. Transparent pixels are composited over black. */
export async function readPng(path: string): Promise<Picture> {
  const bytes = Buffer.from(await readBytes(path));
  if (!isPng(bytes) || bytes.length < 24) throw new DataError(`${path} is not a PNG file.`);
  const width = bytes.readUInt32BE(16);
  const height = bytes.readUInt32BE(20);
  if (width * height > MAX_PIXELS)
    throw new SizeLimitError(
      `${path} is ${width} x ${height}, and the limit is ${MAX_PIXELS} pixels. Shrink it first.`,
    );
  if (width * height === 0) throw new DataError(`${path} has no pixels.`);
  try {
    const { data } = PNG.sync.read(bytes);
    const readGrey = (offset: number) =>
      (LUMA.reduce((sum, share, i) => sum + share * data[offset + i], 0) * data[offset + 3]) /
      255 ** 2;
    return Array.from({ length: height }, (_, row) =>
      Array.from({ length: width }, (_, column) => readGrey(4 * (row * width + column))),
    );
  } catch (cause) {
    throw new DataError(`${path} is a damaged PNG file: ${(cause as Error).message}.`, { cause });
  }
}

/** Encodes a greyscale PNG, in which values from `white` upwards are white. */
export function toPng(picture: Picture, white = 1): Buffer {
  const png = new PNG({ width: picture[0].length, height: picture.length });
  png.data = Buffer.from(
    Uint8ClampedArray.from(picture.flat(), (value) => (255 * value) / white).buffer,
  );
  return PNG.sync.write(png, { colorType: 0, inputColorType: 0, inputHasAlpha: false });
}
