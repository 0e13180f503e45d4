import { map, OptionError } from "@fsvi/model";
import { tensor } from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import {
  compare,
  crossValidation,
  inferLayout,
  permutedSequence,
  regressionScores,
  runSequence,
  score,
  standardSplits,
  tableOf,
  tableSequence,
  toyGaussians,
} from "../src";
import { loadSequence } from "../src/node";

const images = { x: tensor([0, 1], { shape: [2, 1, 1, 1] }), y: [0, 1], task: "classification" };
const parts = { train: images, test: images };
const layout = inferLayout(tableOf(Array.from({ length: 10 }, (_, x) => ({ x, site: "a", y: x }))));
const posterior = await map({ steps: 1 }).fit({ x: [1, 2], y: [1, 2] });

test.each([
  ["standardSplits", "rows", () => standardSplits(10.5)],
  ["standardSplits", "rows", () => standardSplits(Infinity)],
  ["crossValidation", "rows", () => crossValidation(10.5)],
  ["compare", "seed", () => compare([map()], [], { seed: NaN })],
  ["compare", "splits", () => compare([map()], [], { splits: 3 })],
  ["compare", "reference", () => compare([map()], [], { reference: "gp" })],
  ["compare", "onProgress", () => compare([map()], [], { onProgress: true })],
  ["score", "levle", () => score(posterior, { x: [1], y: [1] }, { levle: 0.5 })],
  ["regressionScores", "level", () => regressionScores(posterior.predict([1]), [1], { level: 90 })],
  [
    "regressionScores",
    "levle",
    () => regressionScores(posterior.predict([1]), [1], { levle: 0.5 }),
  ],
  ["permutedSequence", "tasks", () => permutedSequence(parts, { tasks: 0 })],
  ["permutedSequence", "seed", () => permutedSequence(parts, { seed: 0.5 })],
  ["toyGaussians", "tasks", () => toyGaussians({ tasks: 2 })],
  ["tableSequence", "sede", () => tableSequence(layout, "site", { sede: 1 })],
  ["loadSequence", "tasks", () => loadSequence("toy-gaussians", { tasks: 2 })],
  ["runSequence", "forward", () => runSequence({}, toyGaussians(), { forward: "no" })],
  ["runSequence", "head", () => runSequence({}, toyGaussians(), { head: "mine" })],
])("%s refuses a bad %s by name (case %#)", async (owner, option, call) => {
  const callAsync = async () => call();
  await expect(callAsync()).rejects.toThrow(OptionError);
  await expect(callAsync()).rejects.toThrow(new RegExp(`^${owner}: [^.]*${option}`));
});
