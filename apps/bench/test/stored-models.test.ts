// Models and results that earlier releases saved, with what they gave. Add a fixture for each new format
// version, and never write an old one again: users' files cannot be.
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import shard1 from "./fixtures/shard-1.json";
import version1 from "./fixtures/format-1.json";
import { printed, workspace } from "./support";

const { cwd, output, write } = workspace();

test.each(version1.models)(
  "a version 1 model of $name predicts as it did",
  async ({ base64, predictions, rows = version1.rows }) => {
    write("old.fsvi", Buffer.from(base64, "base64"));
    write("rows.csv", rows);
    const [now, then] = await Promise.all(
      [output("predict", "old.fsvi", "rows.csv"), predictions].map(printed),
    );
    const labels = then.columns[0] === "label" ? 1 : 0;
    const text = ({ columns, rows }) => [columns, rows.map((row) => row.slice(0, labels))];
    const numbers = ({ rows }) => rows.map((row) => row.slice(labels).map(Number));
    expect(text(now)).toEqual(text(then));
    // The networks are float32, and devices round differently.
    expectClose(numbers(now), numbers(then), 1e-5);
  },
);

test("a version 1 shard merges to the results that it did", () => {
  mkdirSync(join(cwd, "shard/jobs"), { recursive: true });
  for (const [name, base64] of Object.entries(shard1.files))
    write(join("shard/jobs", name), Buffer.from(base64, "base64"));
  expect(JSON.parse(output("merge", "shard", "--json"))).toEqual(shard1.results);
});
