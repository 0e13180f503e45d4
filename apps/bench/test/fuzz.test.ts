// Seeded damage to files: whatever comes out is a result or one of our own errors.
import { parseIdxImages, parseIdxLabels } from "@fsvi/bench";
import { load, readMetadata } from "@fsvi/model";
import { FsviError, zeros } from "@fsvi/tensor-core";
import { idxFile, mutations } from "#testing";
import { expect, test } from "vitest";
import { factories } from "../src/registry";
import version1 from "./fixtures/format-1.json";

const RUNS = Number(process.env.FSVI_FUZZ_RUNS ?? 25);

function expectOnlyTypedErrors(files, read) {
  const errors = files.flatMap((bytes) => {
    try {
      read(bytes);
      return [];
    } catch (error) {
      return [error];
    }
  });
  expect(errors.filter((error) => !(error instanceof FsviError))).toEqual([]);
  expect(errors.length).toBeGreaterThan(0);
}

test.each(version1.models)("a damaged model of $name", ({ base64 }) => {
  const bytes = Buffer.from(base64, "base64");
  expectOnlyTypedErrors(mutations(bytes, RUNS, 8 + bytes.readUInt32LE(0)), (damaged) => {
    readMetadata(damaged);
    const posterior = load(damaged, { methods: factories });
    posterior.predict(zeros([1, ...posterior.inputShape]));
  });
});

test.each([
  [parseIdxImages, idxFile([2, 3, 2], Array(12).fill(7)), 16],
  [parseIdxLabels, idxFile([5], [1, 2, 3, 4, 5]), 8],
])("a damaged idx file, read by %o", (read, bytes, head) => {
  expectOnlyTypedErrors(mutations(bytes, 40 * RUNS, head), read);
});
