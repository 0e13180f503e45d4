import { DataError, OptionError } from "@fsvi/model";
import type { Tensor } from "@fsvi/tensor-core";
import { type ImageData, type ImageDataset, imageDatasets } from "../images/catalog";
import { parseIdxImages, parseIdxLabels } from "../images/idx";
import { readBytes } from "./files";
import { gunzipIfCompressed } from "./gzip";
import { loadDataFile } from "./data-files";

const readIdx = async (path: string) => gunzipIfCompressed(await readBytes(path), path);

/** Reads an idx file, gzipped or not, as {@link parseIdxImages} does. */
export async function readImages(path: string): Promise<Tensor> {
  return parseIdxImages(await readIdx(path), path);
}

/** Reads an idx file of images and one of their labels. */
export async function readLabelledImages(images: string, labels: string): Promise<ImageData> {
  const x = await readImages(images);
  const y = parseIdxLabels(await readIdx(labels), labels);
  if (x.shape[0] === y.length) return { x, y, task: "classification" };
  throw new DataError(`${images} has ${x.shape[0]} images, but ${labels} has ${y.length} labels.`);
}

function findImageDataset(which: string | ImageDataset): ImageDataset {
  const dataset =
    typeof which === "string" ? imageDatasets.find(({ name }) => name === which) : which;
  if (dataset) return dataset;
  throw new OptionError(
    `There is no image set "${which}". There are: ${imageDatasets.map(({ name }) => name).join(", ")}.`,
  );
}

/** One part of an image set, with pixels from 0 to 1. Its files are found as {@link loadDataset} finds them. */
export async function loadImages(
  which: string | ImageDataset,
  part: "train" | "test",
): Promise<ImageData> {
  const dataset = findImageDataset(which);
  if (part !== "train" && part !== "test")
    throw new OptionError(`An image set has the parts train and test, not "${part}".`);
  const files = dataset[part];
  if (!files) throw new OptionError(`${dataset.name} has only a test part.`);
  const [images, labels] = await Promise.all(
    [files.images, files.labels].map((file) => loadDataFile(dataset.name, file)),
  );
  return {
    x: parseIdxImages(images, dataset.name),
    y: parseIdxLabels(labels, dataset.name),
    task: "classification",
  };
}

/** Both parts of an image set, with the test images of its out-of-distribution set. */
export async function loadImagePair(
  which: string | ImageDataset,
): Promise<{ train: ImageData; test: ImageData; unfamiliar: Tensor }> {
  return {
    train: await loadImages(which, "train"),
    test: await loadImages(which, "test"),
    unfamiliar: (await loadImages(findImageDataset(which).unfamiliar, "test")).x,
  };
}
