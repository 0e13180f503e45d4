// Models and results that earlier releases saved, with what they gave. Add a fixture for each new format
// version, and never write an old one again: users' files cannot be.
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import files1 from "./fixtures/command-files-1.json";
import shard1 from "./fixtures/shard-1.json";
import version1 from "./fixtures/format-1.json";
import { printed, workspace } from "./support";

const { cwd, output, write } = workspace();

async function expectSamePredictions(actualCsv, expectedCsv) {
  const actual = await printed(actualCsv);
  const expected = await printed(expectedCsv);
  expect(actual.columns).toEqual(expected.columns);
  const isText = (_, column) => expected.columns[column].startsWith("label");
  const isNumber = (cell, column) => !isText(cell, column);
  const text = ({ rows }) => rows.map((row) => row.filter(isText));
  const numbers = ({ rows }) => rows.map((row) => row.filter(isNumber).map(Number));
  expect(text(actual)).toEqual(text(expected));
  // The networks are float32, and devices round differently.
  expectClose(numbers(actual), numbers(expected), 1e-5);
}

test.each(version1.models)(
  "a version 1 model of $name predicts as it did",
  async ({ base64, predictions, rows = version1.rows }) => {
    write("old.fsvi", Buffer.from(base64, "base64"));
    write("rows.csv", rows);
    await expectSamePredictions(output("predict", "old.fsvi", "rows.csv"), predictions);
  },
);

test.each(files1.cases)(
  "version 1 of $name gives what it did",
  async ({ base64, commands, predictions }) => {
    for (const [name, content] of Object.entries(files1.data))
      write(name, Buffer.from(content, "base64"));
    write("old.fsvi", Buffer.from(base64, "base64"));
    const outputs = commands.map((command) => output(...command.split(" ")));
    await expectSamePredictions(outputs.at(-1), predictions);
  },
);

test("a version 1 shard merges to the results that it did", () => {
  mkdirSync(join(cwd, "shard/jobs"), { recursive: true });
  for (const [name, base64] of Object.entries(shard1.files))
    write(join("shard/jobs", name), Buffer.from(base64, "base64"));
  expect(JSON.parse(output("merge", "shard", "--json"))).toEqual(shard1.results);
});
