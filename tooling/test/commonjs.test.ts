import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

test("the packages work together from CommonJS, and patch no globals", () => {
  const script = `
    const globals = () => [Object.getOwnPropertyNames(globalThis).filter((name) => !name.startsWith("__zod")), Math.random];
    const before = globals();
    const { load, save } = require("@fsvi/model");
    const { exactGp } = require("@fsvi/gp");
    const { parseCsv } = require("@fsvi/bench");
    for (const name of ["vi", "priors", "model/conformance", "bench/node"]) require("@fsvi/" + name);
    exactGp().fit({ x: [1, 2, 3, 4], y: [2, 4, 6, 8] }).then((posterior) => {
      require("node:assert").deepStrictEqual(globals(), before);
      console.log(load(save(posterior), { methods: [exactGp] }).predict([2.5]).mean[0].toFixed(2), parseCsv("a\\n1").columns[0]);
    });`;
  const cwd = fileURLToPath(new URL("../../apps/bench", import.meta.url));
  expect(execFileSync(process.execPath, ["-e", script], { cwd, encoding: "utf8" })).toBe(
    "5.00 a\n",
  );
});
