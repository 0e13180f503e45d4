// The packages as npm would serve them, used from projects outside the checkout.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join } from "node:path";
import { runInNewContext } from "node:vm";
import { build } from "esbuild";
import { publint } from "publint";
import ts from "typescript";
import { beforeAll, describe, expect, test } from "vitest";
import { root } from "../../bootstrap/workspace.js";
import { expectClaims, PRINT_AS_JSON, readBlocks } from "../../samples.js";
import { libraries, published } from "../../workspaces.js";
import { DEVICE, emptyProject, scratch, sh } from "./support";

/** Another Node to run the installed packages with. */
const node = process.env.FSVI_TEST_NODE ?? process.execPath;

const outside = scratch();
const tarball = (name) => join(outside, `${name.split("/")[1]}.tgz`);
const specs = Object.fromEntries(published.map(({ name }) => [name, `file:${tarball(name)}`]));
const specifiers = libraries.flatMap(({ entries }) => entries.map(({ specifier }) => specifier));

beforeAll(async () => {
  for (const { name, folder } of published)
    await sh(folder, "pnpm", "pack", "--out", tarball(name));
});

describe.each(published)("$name", ({ name, folder, manifest, entries }) => {
  test("passes publint", async () => {
    const bytes = new Uint8Array(readFileSync(tarball(name)));
    expect((await publint({ pack: { tarball: bytes.buffer }, level: "warning" })).messages).toEqual(
      [],
    );
  });

  test.runIf(entries.length > 0)("has the right types under every kind of resolution", async () => {
    const report = await sh(
      root,
      "tooling/node_modules/.bin/attw",
      tarball(name),
      "--no-definitely-typed",
    );
    expect(report).toContain("No problems found");
  });

  test("has its README and licence, and runs no script when installed", async () => {
    const files = (await sh(outside, "tar", "-tzf", tarball(name))).split("\n");
    expect(files).toEqual(expect.arrayContaining(["package/README.md", "package/LICENSE"]));
    expect(files).not.toContain("package/binding.gyp");
    expect(Object.keys(manifest.scripts).filter((script) => /install/.test(script))).toEqual([]);
    expect(manifest.sideEffects).toBe(false);
  });

  test("depends on what it imports, and on nothing else", () => {
    const code = ["dist", ...(manifest.files.includes("native") ? ["native"] : [])].flatMap(
      (part) =>
        readdirSync(join(folder, part), { recursive: true })
          .filter((file) => /\.(js|d\.ts)$/.test(file))
          .map((file) => readFileSync(join(folder, part, file), "utf8")),
    );
    const imported = code
      .flatMap((text) => ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName))
      .flatMap((path) => (path.startsWith("#") ? Object.values(manifest.imports[path]) : path))
      .filter((path) => !path.startsWith(".") && !isBuiltin(path))
      .map((path) => /^(@[^/]+\/)?[^/]+/.exec(path)[0]);
    expect(new Set(imported)).toEqual(new Set(Object.keys(manifest.dependencies)));
  });
});

const IMPORTS = [
  ["exactGp", "@fsvi/gp"],
  ["load, mlp, save", "@fsvi/model"],
  ["deviceInfo", "@fsvi/tensor-core"],
  ["gfsvi", "@fsvi/vi"],
];

const PROGRAM = `
async function main() {
  const x = Array.from({ length: 20 }, (_, i) => i);
  const data = { x, y: x.map((t) => 2 * t + Math.sin(t * t)) };
  const network = await gfsvi({ network: mlp({ hidden: [8] }), steps: 300, contextPoints: 8 }).fit(data);
  const process = load(save(await exactGp().fit(data)), { methods: [exactGp] });
  const means = [network.predict([10]).mean[0], process.task === "regression" && process.predict([10]).mean[0]];
  console.log(JSON.stringify({ device: deviceInfo().device, means }));
}
main();
`;

const ESM =
  IMPORTS.map(([names, from]) => `import { ${names} } from "${from}";`).join("\n") + PROGRAM;
const COMMONJS =
  IMPORTS.map(([names, from]) => `const { ${names} } = require("${from}");`).join("\n") + PROGRAM;

// If the types were `any`, these lines would compile, which fails the check.
const TYPED = `${ESM}
${specifiers.map((specifier, i) => `export * as entry${i} from "${specifier}";`).join("\n")}
// @ts-expect-error
export const misspelt = () => gfsvi({ step: 1 });
// @ts-expect-error
export const text = async (): Promise<string> => (await exactGp().fit({ x: [1], y: [1] })).predict([1]).mean[0];
`;

function expectFit(printed, device) {
  expect(JSON.parse(printed)).toEqual({
    device,
    means: [0, 1].map(() => expect.closeTo(20, -0.5)),
  });
}

describe.each([
  ["npm", ["--no-audit", "--no-fund", "--prefer-offline"]],
  ["pnpm", ["--prefer-offline", "--no-frozen-lockfile"]],
])("installed with %s", (manager, flags) => {
  const project = join(outside, manager);
  function run(file, code) {
    writeFileSync(join(project, file), code);
    return sh(project, node, file);
  }

  beforeAll(async () => {
    // The overrides stand in for a registry that has our packages.
    const { zod } = libraries.find(({ name }) => name === "@fsvi/model").manifest.dependencies;
    emptyProject(project, { dependencies: { ...specs, zod }, pnpm: { overrides: specs } });
    await sh(project, manager, "install", "--ignore-scripts", ...flags);
  });

  test("a model is fitted from ESM", async () => expectFit(await run("fit.mjs", ESM), DEVICE));

  test("a model is fitted from CommonJS", async () =>
    expectFit(await run("fit.cjs", COMMONJS), DEVICE));

  test("a model is fitted from strict TypeScript, as either kind of module", async () => {
    for (const file of ["typed.mts", "typed.cts"]) writeFileSync(join(project, file), TYPED);
    await sh(
      project,
      "tsc",
      "--strict",
      "--module",
      "nodenext",
      "--target",
      "es2022",
      "typed.mts",
      "typed.cts",
    );
    for (const file of ["typed.mjs", "typed.cjs"]) expectFit(await sh(project, node, file), DEVICE);
  });

  test.runIf(manager === "pnpm")("the samples of the Extending page compile and run", async () => {
    const samples = readBlocks(join(root, "apps/docs/manual/extending.md"));
    expect(samples.length).toBeGreaterThan(3);
    const files = samples.map((_, i) => `extending-${i}.mts`);
    samples.forEach(({ code }, i) => writeFileSync(join(project, files[i]), PRINT_AS_JSON + code));
    await sh(project, "tsc", "--strict", "--module", "nodenext", "--target", "es2022", ...files);
    for (const [i, { code }] of samples.entries())
      expectClaims(code, await sh(project, node, `extending-${i}.mjs`));
  });

  test("no entry point patches a global", async () => {
    const code = `
      const globals = () => [Object.getOwnPropertyNames(globalThis).filter((name) => !name.startsWith("__zod")), Math.random];
      const before = globals();
      for (const name of ${JSON.stringify(specifiers)}) require(name);
      console.log(require("node:util").isDeepStrictEqual(globals(), before));`;
    expect(await run("globals.cjs", code)).toBe("true\n");
  });

  test("the command finds its device", async () => {
    const printed = await sh(project, "node_modules/.bin/fsvi", "doctor", "--json");
    expect(JSON.parse(printed).device).toBe(DEVICE);
  });

  test("a browser bundle builds with no configuration, and runs without Node", async () => {
    const portable = libraries.map(({ name }, i) => `export * as library${i} from "${name}";`);
    writeFileSync(join(project, "page.js"), [ESM, ...portable].join("\n"));
    const { outputFiles, warnings } = await build({
      entryPoints: [join(project, "page.js")],
      bundle: true,
      write: false,
    });
    expect(warnings).toEqual([]);
    const web = { performance, setTimeout, TextDecoder, TextEncoder, atob };
    expectFit(
      await new Promise((log) =>
        runInNewContext(outputFiles[0].text, { ...web, console: { log } }),
      ),
      "js",
    );
  });

  test.runIf(manager === "npm")("the command runs the demo", async () => {
    const printed = await sh(
      project,
      node,
      "node_modules/@fsvi/cli/bin/fsvi.js",
      "demo",
      "--quick",
    );
    expect(printed).toMatch(/^gfsvi +\d/m);
    expect(readFileSync(join(project, "fsvi-report/report.html"), "utf8")).toContain("<svg");
  });
});
