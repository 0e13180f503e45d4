import { OptionError } from "@fsvi/model";
import { readTable } from "@fsvi/tables/node";
import { splitImages } from "../protocols/trial";
import {
  type ImageParts,
  permutedSequence,
  splitSequence,
  type TaskSequence,
  toyGaussians,
} from "../sequences/sequence";
import { loadImages, readLabelledImages } from "./images";
import { findDataFile } from "./obtain";

const partsOf = async (name: string): Promise<ImageParts> => ({
  train: await loadImages(name, "train"),
  test: await loadImages(name, "test"),
});

const PAIRS = new Map(
  [0, 2, 4, 6, 8].map((first) => [`${first}/${first + 1}`, [first, first + 1]]),
);

/** Of the twenty drawings of each character. */
const TRAINING_DRAWINGS = 16;

async function omniglot(): Promise<TaskSequence> {
  const [images, labels, classes] = [
    "images-idx3-ubyte.gz",
    "labels-idx1-ubyte.gz",
    "classes.csv",
  ].map((file) => findDataFile("omniglot", file));
  const data = await readLabelledImages(images, labels);
  const table = await readTable(classes);
  const alphabets = table.cells("alphabet");
  const codes = table.cells("label").map(Number);
  const groups = new Map(
    alphabets.map((name) => [name, codes.filter((_, i) => alphabets[i] === name)]),
  );
  const seen = new Map<number, number>();
  const split = { train: [] as number[], test: [] as number[] };
  data.y.forEach((label, row) => {
    const before = seen.get(label) ?? 0;
    split[before < TRAINING_DRAWINGS ? "train" : "test"].push(row);
    seen.set(label, before + 1);
  });
  return splitSequence(splitImages(data, split) as ImageParts, groups);
}

const loaders: Record<string, (seed: number) => Promise<TaskSequence>> = {
  "toy-gaussians": async (seed) => toyGaussians({ seed }),
  "split-mnist": async () => splitSequence(await partsOf("mnist"), PAIRS),
  "split-fashion": async () => splitSequence(await partsOf("fashion-mnist"), PAIRS),
  "permuted-mnist": async (seed) => permutedSequence(await partsOf("mnist"), { seed }),
  "sequential-omniglot": omniglot,
};

/** The names that {@link loadSequence} takes. */
export const sequenceNames: readonly string[] = Object.keys(loaders);

/**
 * A published sequence of tasks. The seed decides the toy's points and the permutations.
 *
 * Omniglot (Lake et al., 2015) has a task for each alphabet, and is never downloaded. Put `images-idx3-ubyte.gz`,
 * `labels-idx1-ubyte.gz` and `classes.csv`, with the columns `alphabet` and `label`, in a folder `omniglot` within `FSVI_DATA_PATH`.
 */
export async function loadSequence(
  name: string,
  { seed = 0 }: { seed?: number } = {},
): Promise<TaskSequence> {
  if (Object.hasOwn(loaders, name)) return loaders[name](seed);
  throw new OptionError(`There is no sequence "${name}". There are: ${sequenceNames.join(", ")}.`);
}
