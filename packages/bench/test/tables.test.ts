import { DataError, ModelFileError } from "@fsvi/model";
import { check } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  encodeData,
  encodeInputs,
  fitEncoder,
  formatCsv,
  inferLayout,
  parseCsv,
  parseEncoder,
  selectRows,
} from "../src";

const CLEAN = "size,colour,price\n1,red,10\n,blue,20\n5,,30\n9,red,\n";
const table = parseCsv(CLEAN, "shop.csv");
const numbered = (count, row) => Array.from({ length: count }, (_, i) => row(i)).join("\n");

test.each([
  ["Windows line ends", CLEAN.replaceAll("\n", "\r\n")],
  ["a byte-order mark", Buffer.from(`\uFEFF${CLEAN}`)],
  ["UTF-16", Buffer.from(`\uFEFF${CLEAN}`, "utf16le")],
  ["semicolons", CLEAN.replaceAll(",", ";")],
  ["a separator after each row", CLEAN.replaceAll("\n", ",\n")],
  ["tabs", CLEAN.replaceAll(",", "\t")],
  ["padding and blank rows", `\n${CLEAN.replaceAll(",", " , ")}\n,,\n`],
  ["quotes", CLEAN.replace(/\w+/g, '"$&"')],
])("a file with %s reads as the clean one", (_, content) => {
  expect(parseCsv(content)).toMatchObject({ columns: table.columns, rows: table.rows });
});

test("what is written is read back", () => {
  const cell = fc
    .string({ unit: fc.constantFrom(...'ab ,;"\né'), minLength: 1 })
    .map((text) => `x${text}x`);
  check(
    fc.property(
      fc.array(fc.tuple(cell, cell)),
      (rows) => void expect(parseCsv(formatCsv([["a", "b"], ...rows])).rows).toEqual(rows),
    ),
  );
});

test("formulas are written as text, and numbers as numbers", () => {
  expect(formatCsv([["=1+1", "@x", "-rf", "-1.5", -2, 'a"b']])).toBe(
    `'=1+1,'@x,'-rf,-1.5,-2,"a""b"\n`,
  );
});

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

test("an encoder knows its training rows only, and tells of what they lacked", () => {
  const layout = inferLayout(table);
  const encoder = parseEncoder(
    JSON.parse(JSON.stringify(fitEncoder(layout, selectRows(layout.table, [0])))),
  );
  const { x, notes } = encodeInputs(
    encoder,
    parseCsv("extra,colour,size\n?,red,7\n?,blue,NA\n", "new.csv"),
  );
  expect(x.toArray()).toEqual([
    [7, 1],
    [1, 0],
  ]);
  expect(notes).toEqual([
    expect.stringMatching(/"size" are missing, from line 3/),
    expect.stringMatching(/"colour" are in no category/),
  ]);
  expect(() => encodeInputs(encoder, parseCsv("size\n1\n", "new.csv"))).toThrow(
    'new.csv has no column "colour"',
  );
  expect(() => parseEncoder({ ...encoder, version: 2 })).toThrow(ModelFileError);
});

test.each([
  ["text", (i) => ["b", "a"][i % 2], undefined, ["a", "b"]],
  ["two numbers", (i) => ["1", "-1", "1.0"][i % 3], undefined, ["-1", "1"]],
  ["codes from 0", (i) => i % 3, undefined, ["0", "1", "2"]],
  ["scores", (i) => 3 + (i % 4), undefined, undefined],
  ["codes, told otherwise", (i) => i % 3, "regression", undefined],
  ["scores, told otherwise", (i) => 9 + (i % 3), "classification", ["9", "10", "11"]],
])("the task of a target of %s", (_, cell, task, classes) => {
  const layout = inferLayout(parseCsv(`x,y\n${numbered(12, (i) => `${i},${cell(i)}`)}`), { task });
  expect(layout.target.classes).toEqual(classes);
  expect(new Set(encodeData(fitEncoder(layout), layout.table).data.y).size).toBe(
    classes?.length ?? (task ? 3 : 4),
  );
});

test("identifiers and empty columns are left out with a note, and kinds can be overridden", () => {
  const wide = parseCsv(
    `id,blank,zip,x,y\n${numbered(30, (i) => `r${i},,${i % 2},${i},${i / 2}`)}`,
  );
  const { inputs, notes } = inferLayout(wide, { categorical: ["zip"], ignore: ["x"] });
  expect(inputs).toEqual([{ name: "zip", kind: "category" }]);
  expect(notes).toEqual([
    expect.stringMatching(/"id".*differs in every row/),
    expect.stringMatching(/"blank".*empty/),
  ]);
});

test.each([
  ["", /is empty/],
  ["a,b\n", /no rows/],
  ["a,a\n1,2\n", /two columns are named "a"/],
  ["1.5,2\n3,4\n", /Add a header/],
  ["a,b\n1,2\n\n3\n", /line 4: there are 1 cells/],
  ['a,b\n"1,2\n', /Quote Not Closed/],
  ["a,b\n1,2\noops,3\n4,5\n", /line 3, column "a": "oops" is not a finite number/],
  ["a;b\n1,5;2\n2,5;3\n", /line 2, column "a": "1,5".*1234.5/],
  ["a,b\n1e999,2\n", /not a finite number/],
  ["b\n1\n2\n", /no column to predict "b" from/],
  ['[{"a": 1}]', /not delimited text/],
  [Buffer.from("a,b\ncaf\xe9,1\n", "latin1"), /line 2: this is not UTF-8/],
])("bad table %# is named with its place", (content, message) => {
  const attempt = () => inferLayout(parseCsv(content, "bad.csv"));
  expect(attempt).toThrow(DataError);
  expect(attempt).toThrow(/^bad.csv/);
  expect(attempt).toThrow(message);
});

test("too many categories are refused", () => {
  expect(() => inferLayout(parseCsv(`a,y\n${numbered(600, (i) => `c${i >> 1},${i}`)}`))).toThrow(
    /300 categories, and the limit is 200/,
  );
});

test("categories that differ only in spelling get a note", () => {
  expect(inferLayout(parseCsv("city,y\nOslo,1\noslo.,2\n")).notes).toEqual([
    'In "city", "Oslo" and "oslo." count as different values.',
  ]);
});
