// The second promise: what a release saved, every later one opens, with the same results.
// Never write a fixture again, since users cannot. More are beside the tests of the command,
// `continual`, `gp`, `mcmc` and `priors`.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import { root } from "../../bootstrap/workspace.js";
import { parseRecord, RECORD } from "../../compatibility/surface.js";
import { createReaders } from "./saved-files.js";

const readJson = (path) => JSON.parse(readFileSync(join(root, path), "utf8"));
const fixtures = readJson("tooling/test/compatibility/fixtures/version-1.json");
const { load } = await import(pathToFileURL(join(root, "packages/model/dist/index.js")).href);
const readers = await createReaders(root);

/** The numbers in a value, and all the rest of it. */
function separateNumbers(value) {
  const numbers = [];
  const rest = JSON.stringify(value, (_, item) => {
    if (typeof item !== "number") return item;
    numbers.push(item);
    return 0;
  });
  return { numbers, rest };
}

describe.each(Object.keys(fixtures))("%s of version 1", (kind) => {
  test.each(fixtures[kind])("$name gives what it did", async (fixture) => {
    const actual = separateNumbers(await readers[kind](fixture));
    const expected = separateNumbers(fixture.expected);
    expect(actual.rest).toBe(expected.rest);
    // Some networks are float32, and devices round differently.
    expectClose(actual.numbers, expected.numbers, 1e-5);
  });
});

const { models: secondVersion } = readJson("tooling/test/compatibility/fixtures/version-2.json");

test.each(secondVersion)("a model of version 2 with $name gives what it did", (fixture) => {
  const { base64, x, groups, expected } = fixture;
  const p = load(Buffer.from(base64, "base64")).predict(x, { groups });
  const actual = p.classes
    ? [p.probabilities, p.mutualInformation]
    : [p.mean, p.variance, p.quantile(0.9)];
  const wanted = expected.flat(2);
  const errors = actual.flat(2).map((value, i) => (value - wanted[i]) / (1 + Math.abs(wanted[i])));
  expectClose(
    errors,
    wanted.map(() => 0),
    1e-5,
  );
});

describe("there is a fixture of", () => {
  const readMetadata = ({ base64 }) => {
    const bytes = Buffer.from(base64, "base64");
    return JSON.parse(bytes.subarray(8, 8 + bytes.readUInt32LE(0)).toString()).__metadata__;
  };
  const models = [
    ...fixtures.models,
    ...secondVersion,
    ...readJson("apps/bench/test/fixtures/format-1.json").models,
  ].map((fixture) => JSON.parse(readMetadata(fixture).model));
  const released = parseRecord(readFileSync(RECORD, "utf8"));
  const listReleased = (parent) =>
    released
      .filter((path) => path.slice(0, -1).join(" ") === parent)
      .map((path) => path.at(-1).replaceAll('"', ""));

  function expectEach(names, found) {
    expect(names.length).toBeGreaterThan(0);
    expect(names.filter((name) => !found.includes(name))).toEqual([]);
  }

  test("each released method", () =>
    expectEach(
      listReleased("names methods"),
      models.map(({ method }) => method),
    ));

  test("each released learner", () =>
    expectEach(
      listReleased("names learners"),
      fixtures.learners.map((fixture) => JSON.parse(readMetadata(fixture).learner).name),
    ));

  test("each representation in the manual", () => {
    const page = readFileSync(join(root, "apps/docs/manual/model-file.md"), "utf8");
    const [table] = /^\| Representation .*\n(\|.*\n)+/m.exec(page);
    const types = table
      .match(/^\|[^|]*/gm)
      .join()
      .match(/(?<=`)[\w-]+(?=`)/g);
    expectEach(
      types,
      models.map(({ representation }) => representation.type),
    );
  });

  test.each([
    ["likelihood", "options @fsvi/model map likelihood", []],
    ["kernel", "options @fsvi/gp exactGp kernel", []],
    // A trained network is saved as the network that it was made from.
    ["network", "options @fsvi/model map network", ["trained"]],
  ])("each released %s", (_, path, neverSaved) => {
    const types = JSON.stringify(models).match(/(?<="type":")[^"]+/g);
    expectEach(listReleased(path), [...types, ...neverSaved]);
  });
});
