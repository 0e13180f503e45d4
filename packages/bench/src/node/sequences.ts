import { OptionError } from "@fsvi/model";
import { readTable } from "@fsvi/tables/node";
import { parseSeedOption } from "../options";
import type { Split } from "../protocols/splits";
import { splitImages } from "../protocols/trial";
import {
  type ImageParts,
  permutedSequence,
  splitSequence,
  type TaskSequence,
  toyGaussians,
} from "../sequences/sequence";
import { findDataFile } from "./data-files";
import { loadImages, readLabelledImages } from "./images";

async function loadImageParts(name: string): Promise<ImageParts> {
  return { train: await loadImages(name, "train"), test: await loadImages(name, "test") };
}

/** The five binary tasks of a set with ten classes, from "0/1" to "8/9". */
const CLASS_PAIRS = new Map(
  [0, 2, 4, 6, 8].map((first) => [`${first}/${first + 1}`, [first, first + 1]]),
);

/** How many of the twenty drawings of each Omniglot character are for training. */
const TRAINING_DRAWINGS = 16;

/** Trains on the first drawings of each character, and tests on the others. */
function splitDrawings(labels: readonly number[]): Split {
  const train: number[] = [];
  const test: number[] = [];
  const drawingCounts = new Map<number, number>();
  for (const [row, label] of labels.entries()) {
    const earlierDrawings = drawingCounts.get(label) ?? 0;
    if (earlierDrawings < TRAINING_DRAWINGS) train.push(row);
    else test.push(row);
    drawingCounts.set(label, earlierDrawings + 1);
  }
  return { train, test };
}

async function loadOmniglot(): Promise<TaskSequence> {
  const imagesPath = findDataFile("omniglot", "images-idx3-ubyte.gz");
  const labelsPath = findDataFile("omniglot", "labels-idx1-ubyte.gz");
  const classesPath = findDataFile("omniglot", "classes.csv");
  const images = await readLabelledImages(imagesPath, labelsPath);
  const classes = await readTable(classesPath);
  const alphabets = classes.cells("alphabet");
  const labels = classes.cells("label").map(Number);
  const labelsByAlphabet = new Map(
    alphabets.map((name) => [name, labels.filter((_, i) => alphabets[i] === name)]),
  );
  const parts = splitImages(images, splitDrawings(images.y)) as ImageParts;
  return splitSequence(parts, labelsByAlphabet);
}

const loaders: Record<string, (seed: number) => Promise<TaskSequence>> = {
  "toy-gaussians": async (seed) => toyGaussians({ seed }),
  "split-mnist": async () => splitSequence(await loadImageParts("mnist"), CLASS_PAIRS),
  "split-fashion": async () => splitSequence(await loadImageParts("fashion-mnist"), CLASS_PAIRS),
  "permuted-mnist": async (seed) => permutedSequence(await loadImageParts("mnist"), { seed }),
  "sequential-omniglot": loadOmniglot,
};

/** The names that {@link loadSequence} takes. */
export const sequenceNames: readonly string[] = Object.keys(loaders);

/**
 * A published sequence of tasks.
 *
 * Omniglot (Lake et al., 2015) has a task for each alphabet, and is never downloaded. Put `images-idx3-ubyte.gz`,
 * `labels-idx1-ubyte.gz` and `classes.csv`, with the columns `alphabet` and `label`, in a folder `omniglot` within `FSVI_DATA_PATH`.
 */
export async function loadSequence(
  name: string,
  options?: {
    /** Decides the points of toy-gaussians and the permutations of permuted-mnist. Defaults to 0. */
    seed?: number;
  },
): Promise<TaskSequence> {
  const seed = parseSeedOption("loadSequence", options);
  if (Object.hasOwn(loaders, name)) return loaders[name](seed);
  throw new OptionError(`There is no sequence "${name}". There are: ${sequenceNames.join(", ")}.`);
}
