import { ESLint } from "eslint";
import { expect, test } from "vitest";
import { root } from "../bootstrap/workspace.js";

const eslint = new ESLint({ cwd: root });

test.each([
  ["const [a, b] = [1, 2];", false],
  ["const [a, b] = [1, 2] as const;", false],
  ["let [a, b] = [];", false],
  ["const f = () => (g(), h());", false],
  ["for (let i = 0; i < n; i++, j++) g();", false],
  ["const [a, b] = pair;", true],
  ["const [first] = [...set];", true],
  ["const [a, b] = [x, y].map(f);", true],
  ["[a, b] = [b, a];", true],
])("%s is allowed: %s", async (code, allowed) => {
  for (const filePath of ["packages/vi/src/a.ts", "packages/vi/test/a.test.ts"]) {
    const [{ messages }] = await eslint.lintText(code, { filePath });
    expect(messages.some(({ ruleId }) => ruleId === "no-restricted-syntax")).toBe(!allowed);
  }
});
