import { fileURLToPath } from "node:url";
import { ESLint } from "eslint";
import { expect, test } from "vitest";

const eslint = new ESLint({ cwd: fileURLToPath(new URL("../..", import.meta.url)) });

test.each([
  ["vi/src/a.ts", "@fsvi/priors/internal", true],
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
