import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { rowsOf } from "#testing";
import { afterAll, afterEach, beforeEach, expect, test, vi } from "vitest";
import { assembleTable } from "../src/datasets/catalog";
import { checkWritable, writeAtomically } from "../src/internal";
import { FileError, loadDataset, readTable } from "../src/node";

const TEXT = " 1.0 \t2 7\n3 4\t8 \n\n";
const requests = [];
const server = createServer((request, response) => {
  requests.push(request.url);
  response
    .writeHead(request.url === "/gone.txt" ? 404 : 200)
    .end(request.url === "/data.txt" ? TEXT : "something else");
}).listen(0, "127.0.0.1");
await once(server, "listening");
afterAll(() => server.close());

const sha256 = createHash("sha256").update(TEXT).digest("hex");
const served = (file) => ({
  name: "toy",
  files: [{ url: `http://127.0.0.1:${server.address().port}/${file}`, sha256 }],
});

let folder;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), "fsvi-"));
  requests.length = 0;
  vi.stubEnv("FSVI_CACHE", join(folder, "cache"))
    .stubEnv("FSVI_DATA_PATH", join(folder, "mine"))
    .stubEnv("FSVI_OFFLINE", "");
});
afterEach(() => rmSync(folder, { recursive: true }));

test("a data set is downloaded once, and then comes from the cache", async () => {
  const table = await loadDataset(served("data.txt"));
  expect([table.columns, ...rowsOf(table)]).toEqual([
    ["x1", "x2", "y"],
    ["1.0", "2", "7"],
    ["3", "4", "8"],
  ]);
  expect(rowsOf(await loadDataset(served("data.txt")))).toEqual(rowsOf(table));
  expect(requests).toEqual(["/data.txt"]);
});

test("the data path comes first, and is held to the hash too", async () => {
  mkdirSync(join(folder, "mine/toy"), { recursive: true });
  writeFileSync(join(folder, "mine/toy/data.txt"), TEXT);
  expect((await loadDataset(served("data.txt"))).rowCount).toBe(2);
  writeFileSync(join(folder, "mine/toy/data.txt"), "1 2 3");
  await expect(loadDataset(served("data.txt"))).rejects.toThrow(/mine.*not the published file/);
  expect(requests).toEqual([]);
});

test("a wrong or failed download is refused and not kept", async () => {
  await expect(loadDataset(served("other.txt"))).rejects.toThrow(/not the published file/);
  await expect(loadDataset(served("gone.txt"))).rejects.toThrow(/answered 404/);
  expect(readdirSync(folder)).toEqual([]);
});

test("offline, nothing is requested", async () => {
  vi.stubEnv("FSVI_OFFLINE", "1");
  await expect(loadDataset(served("data.txt"))).rejects.toThrow(/FSVI_OFFLINE forbids/);
  await expect(loadDataset("concret")).rejects.toThrow(/There are: boston, concrete/);
  expect(requests).toEqual([]);
});

test("files are joined side by side, with the target moved last", () => {
  expect(rowsOf(assembleTable({ name: "toy", skip: [1], target: 0 }, ["p,id,a\n", "b\n"]))).toEqual(
    [["a", "b", "p"]],
  );
});

test("writing replaces a file whole and leaves no draft, even when it fails", async () => {
  const path = join(folder, "new/model");
  await checkWritable(path);
  for (const content of ["first", "second"]) await writeAtomically(path, content);
  await expect(writeAtomically(join(folder, "new"), "x")).rejects.toThrow(FileError);
  await expect(checkWritable(join(folder, "new"))).rejects.toThrow(/it is a folder/);
  await expect(readTable(join(folder, "absent.csv"))).rejects.toThrow(
    /absent.csv: there is no such file/,
  );
  expect([readdirSync(folder, { recursive: true }), readFileSync(path, "utf8")]).toEqual([
    ["new", "new/model"],
    "second",
  ]);
});
