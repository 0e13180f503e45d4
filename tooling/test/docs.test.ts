import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { PAGE, renderResults } from "../render-results.js";

const path = (relative) => fileURLToPath(new URL(`../../${relative}`, import.meta.url));

/** Runs a page's JavaScript samples where every package can be imported, and gives what each prints. */
function runSamples(page) {
  const samples = [...readFileSync(path(page), "utf8").matchAll(/```js\n([^]*?)```/g)].map(
    (match) => match[1],
  );
  const printAsJson =
    "console.log = (...values) => process.stdout.write(JSON.stringify(values));\n";
  return samples.map((code) =>
    JSON.parse(
      execFileSync(process.execPath, ["--input-type=module", "-e", printAsJson + code], {
        cwd: path("apps/bench"),
      }),
    ),
  );
}

test("the README's example is narrow among the data, and wide beyond it", () => {
  const [[mean, { lower, upper }]] = runSamples("README.md");
  expect(mean[0]).toBeCloseTo(Math.sin(3), 1);
  expect(upper[0] - lower[0]).toBeLessThan(0.4);
  expect(upper[1] - lower[1]).toBeGreaterThan(3 * (upper[0] - lower[0]));
});

test("the manual's samples print what they say", () => {
  const [[forecast]] = runSamples("apps/docs/manual/methods.md");
  expect(forecast[0]).toBeCloseTo(31, 1);
  expect(runSamples("apps/docs/manual/engine.md")).toEqual([
    [[-0.7268619813835873, 0.6397000084492245].map((value) => expect.closeTo(value, 12))],
  ]);
  expect(runSamples("apps/docs/manual/model-file.md")).toEqual([["gp", { unit: "kg" }]]);
});

test("the results page is what its files render to", async () => {
  expect(readFileSync(PAGE, "utf8")).toBe(await renderResults());
});
