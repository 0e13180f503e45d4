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
import { join } from "node:path";
import { promisify } from "node:util";
import ts from "typescript";
import { afterAll, describe, expect, test } from "vitest";
import { root } from "../../../tooling/bootstrap/workspace.js";
import { expectClaims, PRINT_AS_JSON, readBlocks } from "../../../tooling/samples.js";
import { cli, published } from "../../../tooling/workspaces.js";
import { writeSampleFiles } from "./sample-files";

const manual = join(root, "apps/docs/manual");
const pages = [
  ...[root, ...published.map(({ folder }) => folder)].map((folder) => join(folder, "README.md")),
  ...readdirSync(manual)
    .filter((name) => name.endsWith(".md"))
    .map((name) => join(manual, name)),
];

const blocks = pages.flatMap(readBlocks);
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
      const { outputText } = ts.transpileModule(PRINT_AS_JSON + code, {
        compilerOptions: { target: options.target, module: ts.ModuleKind.ESNext },
      });
      expectClaims(code, await run(process.execPath, "--input-type=module", "--eval", outputText));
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
