// Every code sample of the manual and the READMEs is compiled and run.
import { execFile } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join, relative } from "node:path";
import { promisify } from "node:util";
import ts from "typescript";
import { afterAll, describe, expect, test } from "vitest";
import { root } from "../../../tooling/bootstrap/workspace.js";
import { cli, published } from "../../../tooling/workspaces.js";
import { writeSampleFiles } from "./sample-files";

const manual = join(root, "apps/docs/manual");
const pages = [
  ...[root, ...published.map(({ folder }) => folder)].map((folder) => join(folder, "README.md")),
  ...readdirSync(manual)
    .filter((name) => name.endsWith(".md"))
    .map((name) => join(manual, name)),
];

const blocks = pages.flatMap((page) =>
  [...readFileSync(page, "utf8").matchAll(/^```(\w*)\n([^]*?)^```/gm)].map(
    ([, language, code], i) => ({
      name: `${relative(root, page)}, block ${i + 1}`,
      language,
      code,
    }),
  ),
);
const listBlocks = (language) => blocks.filter((block) => block.language === language);

// Beside this app's dependencies, so that the samples can import them.
const cache = join(root, "apps/docs/.cache");
mkdirSync(cache, { recursive: true });
const cwd = mkdtempSync(join(cache, "samples-"));
afterAll(() => rmSync(cwd, { recursive: true }));
const run = async (command, ...args) => (await promisify(execFile)(command, args, { cwd })).stdout;

test("no block is in a language that goes unchecked", () => {
  expect(blocks.filter(({ language }) => !["ts", "sh", "math", "text"].includes(language))).toEqual(
    [],
  );
});

/** A value as a comment gives it: its numbers match to one unit of their last digit. */
function parseClaim(comment) {
  const json = /^(true|false|"[^"]*"|[-\d.]+|\[.*\]|\{.*\})/.exec(comment)[0];
  const marked = json.replaceAll(/"[^"]*"|-?\d+(?:\.(\d+))?/g, (text, decimals = "") =>
    text.startsWith('"') ? text : `{ "near": [${text}, ${decimals.length - Math.log10(2)}] }`,
  );
  return JSON.parse(marked, (_, value) => (value?.near ? expect.closeTo(...value.near) : value));
}

describe("TypeScript", () => {
  const samples = listBlocks("ts").map((block, i) => ({
    ...block,
    file: join(cwd, `sample-${i}.mts`),
  }));
  const options = {
    strict: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.NodeNext,
    types: [],
    skipLibCheck: true,
  };

  test("compiles in strict mode", () => {
    for (const { file, code } of samples) writeFileSync(file, code);
    const faults = ts.getPreEmitDiagnostics(
      ts.createProgram(
        samples.map(({ file }) => file),
        options,
      ),
    );
    const describeFault = ({ file, messageText }) =>
      `${samples.find((sample) => sample.file === file?.fileName)?.name}: ${ts.flattenDiagnosticMessageText(messageText, "\n")}`;
    expect(faults.map(describeFault)).toEqual([]);
  });

  test.each(samples.map(({ name, code }) => [name, code]))(
    "%s prints what it says",
    async (_, code) => {
      const claims = [...code.matchAll(/^console\.log\(.*; \/\/ (.*)/gm)].map((match) =>
        parseClaim(match[1]),
      );
      const { outputText } = ts.transpileModule(code, {
        compilerOptions: { target: options.target, module: ts.ModuleKind.ESNext },
      });
      const asJson =
        "console.log = (value) => process.stdout.write(`${JSON.stringify(value)}\\n`);";
      const printed = await run(
        process.execPath,
        "--input-type=module",
        "--eval",
        asJson + outputText,
      );
      expect(
        printed
          .trim()
          .split("\n")
          .map((line) => JSON.parse(line)),
      ).toEqual(claims);
    },
  );
});

describe("commands", () => {
  writeSampleFiles(cwd);
  const { scripts } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));

  test.each(listBlocks("sh").map(({ name, code }) => [name, code]))("%s", async (_, code) => {
    for (const line of code.trim().split("\n")) {
      const [command, ...args] = line
        .replace(/ +#.*/, "")
        .replace(/^npm (--silent )?start --/, "fsvi")
        .split(" ");
      // The packaging tests install and build for real; here the names must exist.
      if (command === "fsvi")
        await run(
          "sh",
          "-c",
          `"$0" "$1" ${args.join(" ")}`,
          process.execPath,
          join(cli.folder, "bin/fsvi.js"),
        );
      else if (command === "node")
        expect(existsSync(join(root, "apps/docs", args[0])), line).toBe(true);
      else if (args[0] === "install")
        expect(published.map(({ name }) => name)).toEqual(expect.arrayContaining(args.slice(1)));
      else expect([command, args.at(-1) in scripts]).toEqual(["npm", true]);
    }
  });
});
