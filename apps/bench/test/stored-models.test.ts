// Models that earlier releases saved, with what they predicted. Add a fixture for each new format
// version, and never write an old one again: users' files cannot be.
import { parseCsv } from "@fsvi/bench";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import version1 from "./fixtures/format-1.json";
import { workspace } from "./support";

const { output, write } = workspace();

test.each(version1.models)(
  "a version 1 model of $name predicts as it did",
  ({ base64, predictions }) => {
    write("old.fsvi", Buffer.from(base64, "base64"));
    write("rows.csv", version1.rows);
    const [now, then] = [output("predict", "old.fsvi", "rows.csv"), predictions].map((text) =>
      parseCsv(text),
    );
    const labels = then.columns[0] === "label" ? 1 : 0;
    const text = ({ columns, rows }) => [columns, rows.map((row) => row.slice(0, labels))];
    const numbers = ({ rows }) => rows.map((row) => row.slice(labels).map(Number));
    expect(text(now)).toEqual(text(then));
    // The networks are float32, and devices round differently.
    expectClose(numbers(now), numbers(then), 1e-5);
  },
);
