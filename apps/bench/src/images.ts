// DATA that is images: a set's name with an optional part, or an idx file with its labels beside it.
import { basename, dirname, join } from "node:path";
import { type ImageData, imageDatasets } from "@fsvi/bench";
import { FileError, loadImages, readImages, readLabelledImages } from "@fsvi/bench/node";
import type { Tensor } from "@fsvi/tensor-core";
import { getPathKind } from "./data";

type Part = "train" | "test";

const IDX_NAME = /[-.]idx\d?(-\w+)?(\.gz)?$/;

function parseImageSetName(data: string): { name: string; part?: Part } | undefined {
  const [name, part] = data.split(/:(.*)/s);
  const isKnown = imageDatasets.some((set) => set.name === name) && getPathKind(data) !== "file";
  return isKnown ? { name, part: part as Part | undefined } : undefined;
}

export const isImages = (data: string): boolean =>
  IDX_NAME.test(data) || parseImageSetName(data) !== undefined;

function findLabelsFile(images: string): string {
  const name = basename(images)
    .replace("images", "labels")
    .replace(/idx\d(-\w+)?/, "idx1-ubyte");
  const candidates = [name, `${name}.gz`, name.replace(/\.gz$/, "")].map((file) =>
    join(dirname(images), file),
  );
  const found = candidates.find((path) => name.includes("labels") && getPathKind(path) === "file");
  if (found) return found;
  throw new FileError(
    `${images} has no labels beside it. They are found by name, as train-labels-idx1-ubyte is for train-images-idx3-ubyte.`,
  );
}

/** @param part - Which part of a named set to load, unless DATA names one, as `mnist:test` does. */
export async function openLabelledImages(data: string, part: Part): Promise<ImageData> {
  const set = parseImageSetName(data);
  if (set) return loadImages(set.name, set.part ?? part);
  if (!getPathKind(data)) throw new FileError(`Cannot read ${data}: there is no such file.`);
  return readLabelledImages(data, findLabelsFile(data));
}

export async function openImages(data: string): Promise<Tensor> {
  return parseImageSetName(data) ? (await openLabelledImages(data, "test")).x : readImages(data);
}
