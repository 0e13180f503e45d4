import { ModelFileError, OptionError } from "@fsvi/model";
import { expect, test } from "vitest";
import {
  encodeData,
  encodeInputs,
  fitEncoder,
  inferLayout,
  parseEncoder,
  parseTable,
} from "../src";
import { addNewClasses } from "../src/encoder";

const CLEAN = "size,colour,price\n1,red,10\n,blue,20\n5,,30\n9,red,\n";
const table = await parseTable(CLEAN, { source: "shop.csv" });
const numbered = (count, row) => Array.from({ length: count }, (_, i) => row(i)).join("\n");

test("categories are one-hot, missing cells are marked, and rows without a target are left out", () => {
  const layout = inferLayout(table);
  expect(layout.notes).toEqual(['Left out 1 of 4 rows that have no "price".']);
  const { data } = encodeData(fitEncoder(layout), layout.table);
  expect(data.x.toArray()).toEqual([
    [1, 0, 0, 0, 1],
    [3, 1, 0, 1, 0],
    [5, 0, 1, 0, 0],
  ]);
  expect(data.y).toEqual([10, 20, 30]);
});

test("an encoder knows its training rows only, and tells of what they lacked", async () => {
  const layout = inferLayout(table);
  const encoder = parseEncoder(
    JSON.parse(JSON.stringify(fitEncoder(layout, layout.table.select([0])))),
  );
  const { x, notes } = encodeInputs(
    encoder,
    await parseTable("extra,COLOUR,size\n?,red,7\n?,blue,NA\n", { source: "new.csv" }),
  );
  expect(x.toArray()).toEqual([
    [7, 1],
    [1, 0],
  ]);
  expect(notes).toEqual([
    expect.stringMatching(/"size" are missing, from line 3/),
    expect.stringMatching(/"colour" are in no category/),
  ]);
  const narrow = await parseTable("size\n1\n", { source: "new.csv" });
  expect(() => encodeInputs(encoder, narrow)).toThrow('new.csv has no column "colour"');
  expect(() => parseEncoder({ ...encoder, version: 2 })).toThrow(ModelFileError);
});

test.each([
  ["text", (i) => ["b", "a"][i % 2], undefined, ["a", "b"]],
  ["two numbers", (i) => ["1", "-1", "1.0"][i % 3], undefined, ["-1", "1"]],
  ["codes from 0", (i) => i % 3, undefined, ["0", "1", "2"]],
  ["scores", (i) => 3 + (i % 4), undefined, undefined],
  ["codes, told otherwise", (i) => i % 3, "regression", undefined],
  ["scores, told otherwise", (i) => 9 + (i % 3), "classification", ["9", "10", "11"]],
])("the task of a target of %s", async (_, cell, task, classes) => {
  const layout = inferLayout(await parseTable(`x,y\n${numbered(12, (i) => `${i},${cell(i)}`)}`), {
    task,
  });
  expect(layout.target.classes).toEqual(classes);
  expect(new Set(encodeData(fitEncoder(layout), layout.table).data.y).size).toBe(
    classes?.length ?? (task ? 3 : 4),
  );
});

test("identifiers and empty columns are left out with a note, and kinds can be overridden", async () => {
  const wide = await parseTable(
    `id,blank,zip,x,y\n${numbered(30, (i) => `r${i},,${i % 2},${i},${i / 2}`)}`,
  );
  const { inputs, notes } = inferLayout(wide, { categorical: ["zip"], ignore: ["x"] });
  expect(inputs).toEqual([{ name: "zip", kind: "category", missing: 0, categories: 2 }]);
  expect(notes).toEqual([
    expect.stringMatching(/"id".*differs in every row/),
    expect.stringMatching(/"blank".*empty/),
  ]);
});

test("too many categories are refused", async () => {
  const many = await parseTable(`a,y\n${numbered(600, (i) => `c${i >> 1},${i}`)}`);
  expect(() => inferLayout(many)).toThrow(/300 categories, and the limit is 200/);
});

test("categories that differ only in spelling get a note", async () => {
  expect(inferLayout(await parseTable("city,y\nOslo,1\noslo.,2\n")).notes).toEqual([
    'In "city", "Oslo" and "oslo." count as different values.',
  ]);
});

test("a column that numbers the rows is left out only if its name says so", async () => {
  const counted = await parseTable(
    `,order_id,day,y\n${numbered(30, (i) => `${i},${7 * i},${i},${i / 2}`)}`,
  );
  const names = (options) => inferLayout(counted, options).inputs.map(({ name }) => name);
  expect([names(), names({ numeric: ["order_id"] })]).toEqual([["day"], ["order_id", "day"]]);
});

test("dates get the cycles that they go through, and keep their order for later files", async () => {
  const day = (i) => new Date(i * 864e5).toLocaleDateString("en-GB", { timeZone: "UTC" });
  const encoder = fitEncoder(
    inferLayout(await parseTable(`when,y\n${numbered(30, (i) => `${day(i)},${i}`)}`)),
  );
  expect(encoder.inputs).toMatchObject([{ kind: "date", cycles: [7], order: "day-first" }]);
  const { x, notes } = encodeInputs(parseEncoder(encoder), await parseTable("when\n08/01/1970\n"));
  expect([x.toArray(), notes]).toEqual([
    [[7, 0, 1]],
    [expect.stringMatching(/day-first, as in training/)],
  ]);
});

test("a unit other than the one in training is refused", async () => {
  const encoder = fitEncoder(inferLayout(await parseTable("mass,y\n3 kg,1\n4 kg,2.5\n")));
  const grams = await parseTable("mass\n300 g\n");
  expect(() => encodeInputs(encoder, grams)).toThrow(/is in "g", but the model learned it in "kg"/);
});

test("an encoder takes new classes after its own", async () => {
  const encoder = fitEncoder(
    inferLayout(await parseTable("x,y\n1,1\n2,5"), { task: "classification" }),
  );
  expect(
    addNewClasses(encoder, await parseTable("x,y\n1,5.0\n1,\n2,3\n2,3")).target.classes,
  ).toEqual(["1", "5", "3"]);
});

test.each([
  [{ tagret: "size" }, /unknown option "tagret"/],
  [{ task: "ranking" }, /option "task"/],
  [{ ignore: "size" }, /option "ignore"/],
  [{ target: 0 }, /option "target"/],
])("the layout options %j are refused by name", (options, message) => {
  expect(() => inferLayout(table, options)).toThrow(OptionError);
  expect(() => inferLayout(table, options)).toThrow(message);
});

test("a value that is no table, and a position that is no row, are refused", () => {
  expect(() => inferLayout([{ x: 1, y: 2 }])).toThrow(/made by parseTable/);
  for (const position of [-1, 0.5, 4, NaN, undefined])
    expect(() => table.select([position])).toThrow(`none at position ${position}`);
});
