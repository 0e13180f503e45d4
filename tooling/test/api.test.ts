// Every public name, signature, flag and default is kept in a report, so that no change goes
// unseen. After a change that is meant, `npm run api` rewrites the reports.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Extractor, ExtractorConfig } from "@microsoft/api-extractor";
import { afterAll, expect, test } from "vitest";
import { cli, libraries } from "../workspaces.js";

const scratch = mkdtempSync(join(tmpdir(), "fsvi-api-"));
afterAll(() => rmSync(scratch, { recursive: true }));

function extractReport(folder, file) {
  const types = join(folder, "dist", `${file}.d.ts`);
  const compilerOptions = {
    target: "es2022",
    module: "esnext",
    moduleResolution: "bundler",
    types: [],
    skipLibCheck: true,
  };
  const silent = { default: { logLevel: "none" } };
  const config = ExtractorConfig.prepare({
    configObject: {
      projectFolder: folder,
      mainEntryPointFilePath: types,
      newlineKind: "lf",
      compiler: { overrideTsconfig: { files: [types], compilerOptions } },
      apiReport: {
        enabled: true,
        reportFileName: "report",
        reportFolder: scratch,
        reportTempFolder: join(scratch, "temporary"),
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
    packageJsonFullPath: join(folder, "package.json"),
  });
  Extractor.invoke(config, {
    localBuild: true,
    messageCallback: (message) => (message.handled = true),
  });
  return readFileSync(join(scratch, "report.api.md"), "utf8").replaceAll(/^ *\/\/ .*\n/gm, "");
}

test.each(
  libraries.flatMap(({ folder, publicEntries }) =>
    publicEntries.map((entry) => ({ folder, ...entry })),
  ),
)("the API of $specifier is as reported", ({ folder, file }) =>
  expect(extractReport(folder, file)).toMatchFileSnapshot(join(folder, "api", `${file}.md`)),
);

const fsvi = (...args) =>
  execFileSync(process.execPath, [join(cli.folder, "bin/fsvi.js"), ...args], { encoding: "utf8" });

test("the commands and their flags are as reported", async () => {
  const commands = [
    ...fsvi("--help")
      .split("Commands:")[1]
      .matchAll(/^ {2}(?!help)(\w+)/gm),
  ].map((match) => match[1]);
  const pages = commands.map((command) => fsvi(command, "--help"));
  await expect(pages.join("\n")).toMatchFileSnapshot(join(cli.folder, "api/commands.txt"));
});

test("the methods' defaults are as reported", async () => {
  const learners = JSON.parse(fsvi("methods", "--learners", "--json")).map((learner) => ({
    ...learner,
    name: `learner ${learner.name}`,
  }));
  const lines = [...JSON.parse(fsvi("methods", "--json")), ...learners].flatMap(
    ({ name: method, options }) =>
      options.map(({ name, images, trained, ...option }) => {
        return `${method}.${name} ${JSON.stringify({ default: option.default, images, trained })}\n`;
      }),
  );
  await expect(lines.join("")).toMatchFileSnapshot(join(cli.folder, "api/defaults.txt"));
});
