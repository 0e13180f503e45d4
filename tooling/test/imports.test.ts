import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { ESLint } from "eslint";
import ts from "typescript";
import { describe, expect, test } from "vitest";
import { root } from "../bootstrap/workspace.js";
import { layers } from "../config/eslint.js";
import { libraries, published } from "../workspaces.js";

const eslint = new ESLint({ cwd: root });

test.each([
  ["vi/src/a.ts", "@fsvi/priors/internal", true],
  ["vi/src/a.ts", "@fsvi/model/authoring", true],
  ["vi/src/a.ts", "@fsvi/model/internal", false],
  ["auto/src/a.ts", "@fsvi/model/internal", false],
  ["vi/src/a.ts", "@fsvi/gp", false],
  ["vi/src/a.ts", "../../gp/src/index", false],
  ["tensor-core/src/a.ts", "@fsvi/model", false],
  ["bench/src/a.ts", "@fsvi/vi", false],
  ["bench/src/a.ts", "node:fs", false],
  ["bench/src/node/a.ts", "node:fs", true],
  ["bench/src/node/a.ts", "@fsvi/vi", false],
])("%s importing %s is allowed: %s", async (file, source, allowed) => {
  const [{ messages }] = await eslint.lintText(`export * from "${source}";\n`, {
    filePath: `packages/${file}`,
  });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(allowed ? [] : ["no-restricted-imports"]);
});

describe("the linter's table of layers", () => {
  const allowed = Object.fromEntries(
    Object.entries(layers).map(([name, imports]) => [
      name,
      name === "tensor-core" ? [] : ["tensor-core", ...imports].sort(),
    ]),
  );

  test("is what the manifests depend on", () => {
    const dependencies = libraries.map(({ folder, manifest }) => {
      const siblings = Object.keys(manifest.dependencies).filter((name) =>
        name.startsWith("@fsvi/"),
      );
      return [basename(folder), siblings.map((name) => basename(name)).sort()];
    });
    expect(Object.fromEntries(dependencies)).toEqual(allowed);
  });

  test("is what the architecture page says", () => {
    const page = readFileSync(join(root, "apps/docs/manual/architecture.md"), "utf8");
    const rows = [...page.matchAll(/^\| `@fsvi\/([\w-]+)` +\|.*\| (.*?) +\|$/gm)].map(
      ([, name, imports]) => [name, imports === "Nothing" ? [] : imports.split(", ").sort()],
    );
    expect(Object.fromEntries(rows)).toEqual(allowed);
  });
});

/** The source files that one imports, by relative paths. Imports of types count. */
function listImportedFiles(file) {
  return ts
    .preProcessFile(readFileSync(file, "utf8"))
    .importedFiles.filter(({ fileName }) => fileName.startsWith("."))
    .map(({ fileName }) => join(dirname(file), fileName.replace(/\.[jt]s$/, "")))
    .flatMap((path) => [`${path}.ts`, join(path, "index.ts")].find(existsSync) ?? []);
}

/** One cycle for each edge that closes one in a depth-first search. */
function findCycles(nodes, listNeighbors) {
  const cycles = [];
  const visited = new Set();
  const visit = (node, ancestors) => {
    if (ancestors.includes(node)) cycles.push([...ancestors.slice(ancestors.indexOf(node)), node]);
    if (visited.has(node)) return;
    visited.add(node);
    for (const neighbor of listNeighbors(node)) visit(neighbor, [...ancestors, node]);
  };
  for (const node of nodes) visit(node, []);
  return cycles;
}

describe("import cycles", () => {
  test("are found, and a diamond is not one", () => {
    const graph = { a: ["b", "c"], b: ["d"], c: ["d", "e"], d: [], e: ["c"] };
    expect(findCycles(["a"], (node) => graph[node])).toEqual([["c", "e", "c"]]);
  });

  test.each([...published, { name: "@fsvi/docs", folder: join(root, "apps/docs") }])(
    "$name has none",
    ({ folder }) => {
      const source = join(folder, "src");
      const files = readdirSync(source, { recursive: true })
        .filter((name) => name.endsWith(".ts"))
        .map((name) => join(source, name));
      const cycles = findCycles(files, listImportedFiles);
      expect(
        cycles.map((cycle) => cycle.map((file) => relative(source, file)).join(" → ")),
      ).toEqual([]);
    },
  );
});
