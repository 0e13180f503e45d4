// The addon itself, fed as no well-behaved caller would. A failure here is a crashed test process.
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { host } from "#host";
import { check } from "#testing";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import * as T from "../src";
import { encode } from "../src/devices/native/encode";
import { trace } from "../src/graph/execute";
import { placeholder } from "../src/graph/graph";
import { simplify } from "../src/graph/simplify";
import { cases, drawArguments } from "./cases";

const root = fileURLToPath(new URL("..", import.meta.url));
const { availableIsas } = T.deviceInfo();

describe.each(availableIsas)("%s", (isa) => {
  const addon = host.loadAddon(isa);

  function prepare({ shapes, f }) {
    const args = drawArguments(shapes, 1);
    const inputs = args.map(placeholder);
    const y = trace(() => f(...inputs));
    const { words, constants } = encode(simplify({ inputs, outputs: [y] }), addon);
    return { words, arrays: [...args, T.zerosLike(y), ...constants].map((x) => x.data()) };
  }

  test("a corrupted program is refused or runs within its buffers", () => {
    const programs = cases.map(prepare);
    const arena = new Float64Array(4096);
    const word = fc.oneof(
      fc.integer({ min: -1, max: 12 }),
      fc.constantFrom(NaN, 0.5, 1000, 2 ** 31, 2 ** 53),
    );
    const outcomes = new Set();
    check(
      fc.property(
        fc.constantFrom(...programs),
        fc.array(fc.tuple(fc.noBias(fc.nat()), word), { minLength: 1, maxLength: 3 }),
        ({ words, arrays }, edits) => {
          const code = Float64Array.from(words);
          for (const [at, value] of edits) code[at % code.length] = value;
          const guarded = arrays.map((x) => x.constructor.of(77, ...x, 77));
          try {
            addon.run(addon.compile(code), 2, arena, ...guarded.map((x) => x.subarray(1, -1)));
            outcomes.add("ran");
          } catch (error) {
            outcomes.add(error.code);
          }
          return guarded.every((x) => x[0] === 77 && x.at(-1) === 77);
        },
      ),
      20_000,
    );
    expect([...outcomes]).toEqual(expect.arrayContaining(["ran", "INVALID_PROGRAM"]));
    expect(outcomes).not.toContain(undefined);
  });

  test("wrong arguments are refused", () => {
    const { words, arrays } = prepare(cases[0]);
    const program = addon.compile(Float64Array.from(words));
    const arena = new Float64Array(64);
    const detached = new Float64Array(6);
    structuredClone(detached, { transfer: [detached.buffer] });
    const attempts = [
      () => addon.compile(),
      () => addon.compile(words),
      () => addon.compile(Float64Array.from(words.slice(0, -1))),
      () => addon.compile(Float64Array.of(...words, 0)),
      () => addon.run({}, 1, arena, ...arrays),
      () => addon.run(null, 1, arena, ...arrays),
      () => addon.run(program, 0, arena, ...arrays),
      () => addon.run(program, 1, new Float64Array(0), ...arrays),
      () => addon.run(program, 1, arena, arrays[0]),
      () => addon.run(program, 1, arena, arrays[0], new Float64Array(5)),
      () => addon.run(program, 1, arena, arrays[0], new Float32Array(6)),
      () => addon.run(program, 1, arena, arrays[0], detached),
    ];
    for (const attempt of attempts) expect(attempt).toThrow();
    addon.run(program, 1, arena, ...arrays);
    expect(arrays[1]).toEqual(arrays[0].map((x) => -x));
  });
});

test.skipIf(availableIsas.length === 0)(
  "workers share the addon, and may end while it is busy",
  () => {
    const script = `
    const { Worker } = require("node:worker_threads");
    const { once } = require("node:events");
    const work = (rounds) => new Worker(\`
      const T = require(${JSON.stringify(join(root, "dist/index.cjs"))});
      T.setDevice("native", { threads: 3 });
      const x = T.randomNormal(T.randomKey(1), [200, 200]);
      for (let i = 0; i < \${rounds}; i++) require("node:worker_threads").parentPort.postMessage(T.sum(T.gram(x)).item());
    \`, { eval: true });
    (async () => {
      const results = [];
      for (let round = 0; round < 2; round++) {
        const workers = [work(1e9), work(1e9), work(1e9)];
        results.push(...(await Promise.all(workers.map((w) => once(w, "message")))).flat());
        await Promise.all(workers.map((w) => w.terminate()));
      }
      console.log(JSON.stringify(results));
    })();`;
    T.setDevice("native");
    const expected = T.sum(T.gram(T.randomNormal(T.randomKey(1), [200, 200]))).item();
    expect(JSON.parse(execFileSync(process.execPath, ["-e", script]))).toEqual(
      Array(6).fill(expected),
    );
  },
);

test("without the addon there is one warning, and asking for it is an error", () => {
  const copy = mkdtempSync(join(tmpdir(), "fsvi-"));
  for (const name of ["dist", "package.json"])
    cpSync(join(root, name), join(copy, name), { recursive: true });
  const script = `const T = require("./dist/index.cjs"); console.log(T.add(1, 2).item(), T.exp(0).item(), T.deviceInfo().device)`;
  const run = (FSVI_DEVICE) =>
    spawnSync(process.execPath, ["-e", script], {
      cwd: copy,
      encoding: "utf8",
      env: { FSVI_DEVICE },
    });
  expect(run("").stdout).toBe("3 1 js\n");
  expect(run("").stderr).toMatch(/^fsvi is using the much slower js device.*C\+\+17 compiler.*\n$/);
  expect(run("js").stderr).toBe("");
  expect(run("native").stderr).toMatch(/DeviceError: The native device is not available/);
});
