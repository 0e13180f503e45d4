// Files as people save them: each gives the numbers of the clean one, or an error that names the cause.
import { FsviError, SizeLimitError } from "@fsvi/tensor-core";
import { check, mutations, rowsOf } from "#testing";
import fc from "fast-check";
import { zipSync } from "fflate";
import { expect, test } from "vitest";
import writeXlsx from "write-excel-file/node";
import { encodeData, fitEncoder, formatCsv, inferLayout, parseTable, tableOf } from "../src";

const HEADER = ["sold", "city", "area", "garden", "price"];
const ROWS = [
  ["2024-01-31", "Zürich", 1350, true, 4391.5],
  ["2024-02-01", "São Paulo", null, false, -8336.25],
  ["2024-03-14", "Zürich", 955, false, 12],
  ["2024-11-05", "€ Oslo", 2641, true, 1234567.125],
];
const records = ROWS.map((row) => Object.fromEntries(row.map((cell, k) => [HEADER[k], cell])));

const text = (separator = ",", write = String) =>
  [HEADER, ...ROWS]
    .map(
      (row) => `${row.map((cell, k) => (cell === null ? "" : write(cell, k))).join(separator)}\n`,
    )
    .join("");
const numbers = (separator, write) =>
  text(separator, (cell) => (typeof cell === "number" ? write(cell) : cell));
const dates = (pattern) => text().replace(/(\d{4})-(\d\d)-(\d\d)/g, pattern);
const local = (locale) => (value) => value.toLocaleString(locale);
const CLEAN = text();

const workbook = (sheets) =>
  writeXlsx(
    Object.entries(sheets).map(([sheet, rows]) => ({
      sheet,
      data: rows.map((row) =>
        row.map((cell) =>
          /^\d{4}-/.test(cell) ? { value: new Date(cell), format: "dd/mm/yyyy" } : cell,
        ),
      ),
    })),
  ).toBuffer();

async function numbersIn(content, options) {
  const layout = inferLayout(await parseTable(await content, { source: "bad.csv", ...options }));
  const { x, y } = encodeData(fitEncoder(layout), layout.table).data;
  return [x.toArray(), y];
}

test("the clean file", async () => {
  const [x, y] = await numbersIn(CLEAN);
  expect(x[1]).toEqual([
    Date.UTC(2024, 1, 1) / 864e5,
    1,
    0,
    0,
    expect.closeTo(4946 / 3, 9),
    1,
    1,
    0,
  ]);
  expect(y).toEqual(ROWS.map((row) => row[4]));
});

test.each([
  ["Windows line ends", CLEAN.replaceAll("\n", "\r\n")],
  ["old Mac line ends", CLEAN.replaceAll("\n", "\r")],
  ["a byte-order mark", Buffer.from(`\uFEFF${CLEAN}`)],
  ["UTF-16", Buffer.from(`\uFEFF${text("\t")}`, "utf16le")],
  ["UTF-16 without a mark, big-endian", Buffer.from(CLEAN, "utf16le").swap16()],
  ["windows-1252", Buffer.from(CLEAN.replace("€", "\x80"), "latin1")],
  ["accents as separate characters", CLEAN.replace("Zürich", "Zu\u0308rich")],
  ["bars", text("|")],
  [
    "runs of blanks",
    text("   ", (cell) => (/ /.test(cell) ? `"${cell}"` : cell)).replace(/ {6}/, " NA "),
  ],
  ["a separator after each row", CLEAN.replaceAll("\n", ",\n")],
  ["padding, quotes and blank rows", `\n${text(" , ", (cell) => `"${cell}"`)}\n,,,,\n`],
  ["Excel's sep line", `sep=;\n${text(";")}`],
  ["a title", `Sales, by city\n\n${CLEAN}`],
  ["a padded title and group names", `Sales;;;;\nWhere;;What;;\n${text(";")}`],
  ["a total and a remark", `${CLEAN}Total,,4946,,1230634.375\nSource: the registry\n`],
  ["a repeated header", CLEAN.replace("2024-03", `${HEADER}\n2024-03`)],
  ["decimal commas", numbers(";", (value) => String(value).replace(".", ","))],
  ["thousands commas", numbers(",", (value) => `"${local("en-US")(value)}"`)],
  ...["de-DE", "fr-FR", "de-CH", "en-IN", "sv-SE"].map((locale) => [
    `numbers of ${locale}`,
    numbers(";", local(locale)),
  ]),
  ["currency and brackets", numbers(",", (value) => (value < 0 ? `($${-value})` : `$${value}`))],
  ...["NA", "n/a", "#N/A", "NULL", "None", "-", "\\N"].map((word) => [
    `${word} for missing`,
    CLEAN.replace(",,", `,${word},`),
  ]),
  ["a number for missing", CLEAN.replace(",,", ",-999,"), { missing: ["-999"] }],
  ["booleans in capitals", CLEAN.replace("true", "TRUE").replace("false", "False")],
  ...[
    "$3/$2/$1",
    "$2/$3/$1",
    "$3.$2.$1",
    "$1/$2/$3",
    "$1-$2-$3T01:30:00+01:30",
    "$2/$3/$1 12:00 AM",
  ].map((pattern) => [`dates as ${pattern}`, dates(pattern)]),
  ["named months", dates((date) => new Date(date).toUTCString().slice(5, 16))],
  ["JSON", JSON.stringify(records, null, 2)],
  ["JSON under a key", JSON.stringify({ count: 4, rows: records })],
  [
    "JSON by column",
    JSON.stringify(Object.fromEntries(HEADER.map((name, k) => [name, ROWS.map((row) => row[k])]))),
  ],
  [
    "JSON as pandas splits it, with NaN",
    JSON.stringify({ columns: HEADER, data: ROWS }).replace("null", "NaN"),
  ],
  [
    "JSON Lines without nulls",
    records.map((record) => JSON.stringify(record, (_, value) => value ?? undefined)).join("\r\n"),
  ],
  ["xlsx with a title", workbook({ Sales: [["Sales"], [], HEADER, ...ROWS] })],
  ["xlsx with sheets", workbook({ Notes: [["x"]], Sales: [HEADER, ...ROWS] }), { sheet: "Sales" }],
])("a file with %s reads as the clean one", async (_, content, options = undefined) => {
  expect(await numbersIn(content, options)).toEqual(await numbersIn(CLEAN));
});

test("objects in a program read as the clean file too", async () => {
  const table = tableOf(records.map((record) => ({ ...record, sold: new Date(record.sold) })));
  expect(rowsOf(table)).toEqual(rowsOf(await parseTable(CLEAN)));
});

test("a last row that says total is kept if others say so too", async () => {
  expect((await parseTable("cover,y\ntotal,1\npartial,2\ntotal,3\n")).rowCount).toBe(3);
});

test("a guessed encoding is said, and gives the right letters", async () => {
  const table = await parseTable(Buffer.from("a,b\n\x80 caf\xe9,1\n", "latin1"));
  expect([table.cells("a"), table.notes]).toEqual([
    ["€ café"],
    [expect.stringMatching(/windows-1252/)],
  ]);
});

test.each([
  [
    "a;y\n1,234;5\n2,500;7\n",
    /line 2, column "a": "1,234".*--decimal/,
    { decimal: "comma" },
    1.234,
  ],
  ["a;y\n1.234;5\n987;7\n", /line 2, column "a": "1.234".*--decimal/, { decimal: "comma" }, 1234],
  [
    "a,y\n01/02/1970,5\n03/04/1970,7\n",
    /line 2, column "a".*--date-order/,
    { dateOrder: "day-first" },
    31,
  ],
  [
    Buffer.from("a,\xf6\xe5\xed\xe0\n3,5\n4,7\n", "latin1"),
    /line 1.*--encoding/,
    { encoding: "windows-1251" },
    3,
  ],
  ["2020,2021\n3,5\n4,7\n", /first row holds numbers.*--header-line/, { headerLine: 1 }, 3],
])(
  "ambiguous file %# names its cause, and the option settles it",
  async (content, message, options, first) => {
    await expect(numbersIn(content)).rejects.toThrow(message);
    expect((await numbersIn(content, options))[0][0][0]).toBe(first);
  },
);

test.each([
  ["", /is empty/],
  ["a,b\n", /no rows/],
  ["a,a\n1,2\n", /two columns are named "a"/],
  ["5.1,x\n4.9,y\n4.7,x\n", /Add a header/],
  ['a,b\n"x\ny",2\n\n3\n5,6\n', /line 5: there are 1 cells/],
  ["a,b\n1,2,3\n4,5,6\n", /line 2: there are 3 cells/],
  ['a,b\n1,2\n"1,2\n', /line 3: a quote is never closed/],
  ["a,b\n1,2\noops,3\n4,5\n", /line 3, column "a": "oops" is not a finite number/],
  ["a;b\n1,5;2\n2.5;3\n3,5;4\n", /line 3, column "a": "2.5".*"1,5" is read as 1.5/],
  ["a,b\n3 kg,2\n500 g,3\n", /line 3, column "a": "500 g"/],
  ["a,b\n0.1,2\n20%,3\n", /line 2, column "a": "0.1"/],
  [
    "a,b\n2024-01-05,2\n2024-02-30,3\n2024-03-01,4\n",
    /line 3, column "a": "2024-02-30" is not a date/,
  ],
  ["a,b\n1e999,2\n", /not a finite number/],
  ["b\n1,5\n2,5\n", /no column to predict "b" from/],
  ['{"a": 1}\n{"a": 2}\n{"a": \n', /line 3, is not valid JSON/],
  ['[{"a": 1}, 2]', /record 2: each row must be an object/],
  ['{"a": [1, 2], "b": [1]}', /"b" has other rows/],
  ["<html><table>", /web page/],
  [Buffer.from([0xd0, 0xcf, 0x11, 0xe0, 0]), /old or password-protected Excel/],
  [zipSync({ "a.csv": Buffer.from("a") }), /zip file, but not a whole xlsx/],
  [workbook({ One: [["x"]], Two: [["y"]] }), /sheets "One", "Two".*--sheet/],
])("bad table %# is named with its place", async (content, message) => {
  const error = await numbersIn(content).catch((reason) => reason);
  expect([error.name, error.message.slice(0, 7)]).toEqual(["DataError", "bad.csv"]);
  expect(error.message).toMatch(message);
});

test("sizes past the limits are refused", async () => {
  const swollen = Buffer.from(
    zipSync({
      a: new Uint8Array(Float64Array.from({ length: 50_000 }, (_, i) => Math.sin(i)).buffer),
    }),
  );
  swollen.writeUInt32LE(2.1e8, swollen.lastIndexOf("PK\x01\x02") + 24);
  const stray = zipSync({ "sheet1.xml": Buffer.from('<c r="XFD1048576"><v>1</v></c>') });
  for (const content of [stray, new Uint8Array(501e6), `${"a,".repeat(10_001)}\n`, swollen])
    await expect(parseTable(content)).rejects.toThrow(SizeLimitError);
});

test("quotes, letters and line numbers survive the cuts between pieces of a large file", async () => {
  const rows = Array.from({ length: 30_000 }, (_, i) => [
    `${"é".repeat(i % 9)}x\n€,"${i}`,
    String(i),
  ]);
  const table = await parseTable(
    Buffer.from(formatCsv([["a", "b"], ...rows]).replaceAll("\n", "\r\n")),
  );
  expect(rowsOf(table).join()).toBe(rows.join());
  expect(table.placeOf(29_999)).toBe("line 60000");
});

test("what is written is read back", async () => {
  const cell = fc
    .string({ unit: fc.constantFrom(...'ab ,;"\né'), minLength: 1 })
    .map((own) => `x${own}x`);
  await check(
    fc.asyncProperty(fc.array(fc.tuple(cell, cell)), async (rows) => {
      expect(rowsOf(await parseTable(formatCsv([["a", "b"], ...rows])))).toEqual(rows);
    }),
  );
});

test("a cell of digits and signs keeps its text, and is the number that JavaScript reads, or is refused", async () => {
  const cell = fc.oneof(
    fc.string({ unit: fc.constantFrom(..."00123456789..--e+"), minLength: 2, maxLength: 4 }),
    fc
      .tuple(fc.double({ min: -1e6, max: 1e6, noNaN: true }), fc.nat(12))
      .map(([value, digits]) => value.toFixed(digits)),
  );
  const agrees = async (own) => {
    const content = `a,y\n1,1\n${own},2\n3,3`;
    expect((await parseTable(content)).cells("a")).toEqual(["1", own, "3"]);
    if (Number.isFinite(Number(own)))
      expect((await numbersIn(content))[0][1]).toEqual([Number(own)]);
    else await expect(numbersIn(content)).rejects.toThrow(/is not a finite number/);
  };
  // A trailing minus is a sign, and two dashes are a missing value.
  await check(
    fc.asyncProperty(
      fc.noBias(cell).filter((own) => !own.endsWith("-")),
      agrees,
    ),
    300,
  );
});

test("formulas are written as text, and numbers as numbers", () => {
  expect(formatCsv([["=1+1", "@x", "-rf", " +a", "-1.5", -2, 'a"b']])).toBe(
    `'=1+1,'@x,'-rf,' +a,-1.5,-2,"a""b"\n`,
  );
});

test.each([
  ["CSV", Buffer.from(CLEAN), 300],
  ["JSON", Buffer.from(JSON.stringify(records)), 300],
  ["xlsx", workbook({ Sales: [HEADER, ...ROWS] }), 60],
])("a damaged %s file is read or refused with a typed error", async (_, bytes, count) => {
  let refused = 0;
  for (const damaged of mutations(await bytes, count))
    await numbersIn(damaged).catch((error) => {
      refused++;
      expect(error).toBeInstanceOf(FsviError);
    });
  expect(refused).toBeGreaterThan(0);
});
