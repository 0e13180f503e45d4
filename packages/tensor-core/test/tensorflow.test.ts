import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expectClose } from "#testing";
import { afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import * as T from "../src";
import { KERNELS } from "../src/devices/tensorflow/library";
import { backendChecks } from "./backend-checks";
import { normal } from "./cases";

const require = createRequire(import.meta.url);
const tf = require("@tensorflow/tfjs-core");
require("@tensorflow/tfjs-backend-cpu");
require("@tensorflow/tfjs-backend-wasm");

const { device } = T.deviceInfo();
afterEach(() => {
  T.setDevice(device);
  vi.restoreAllMocks();
});

describe.each(["cpu", "wasm"])("the %s backend", (backend) => {
  beforeAll(async () => expect(await tf.setBackend(backend)).toBe(true));

  test.each(backendChecks)("$name agrees with the js device", ({ difference }) => {
    expect(difference(tf, "float32")).toBeLessThan(2e-4);
  });

  test("float64 stays on the host, at full precision", () => {
    const calls = vi.spyOn(tf.engine(), "runKernel");
    for (const { difference } of backendChecks.filter((_, i) => i % 5 === 0)) {
      expect(difference(tf, "float64")).toBeLessThan(1e-10);
    }
    expect(calls).not.toHaveBeenCalled();
  });

  test("state and data stay on the device, and live tensors are flat over 1,000 steps", () => {
    const x = normal(1, [64, 5], "float32");
    const y = normal(2, [64], "float32");
    const train = (spy = () => {}) => {
      const loss = (w, targets, rows) =>
        T.mean(T.square(T.sub(T.matmul(T.gather(x, rows), w), T.gather(targets, rows))));
      const trainer = T.stateful(
        ({ w, key }, targets) => {
          const [value, g] = T.valueAndGrad(loss)(w, targets, T.randomInt(key, 64, [8]));
          return [{ w: T.sub(w, T.mul(g, 0.01)), key: T.foldIn(key, 0) }, value];
        },
        { w: T.zeros([5], "float32"), key: T.randomKey(0) },
      );
      trainer.step(y);
      const live = tf.memory().numTensors;
      spy();
      for (let step = 0; step < 1000; step++) trainer.step(y);
      expect(tf.memory().numTensors).toBe(live);
      return trainer;
    };
    const expected = train().state().w;

    const uploads = [];
    const upload = (values, shape, dtype) => {
      uploads.push(dtype);
      return tf.tensor(values, shape, dtype);
    };
    T.setDevice("tensorflow", { tf: { ...tf, tensor: upload } });
    let downloads;
    const trainer = train(() => {
      uploads.length = 0;
      downloads = vi.spyOn(tf.Tensor.prototype, "dataSync");
    });
    // Only the batch's indices go up, and only the loss comes down.
    expect(uploads).toEqual(Array(1000).fill("int32"));
    expect(downloads.mock.results.map(({ value }) => value.length)).toEqual(Array(1000).fill(1));
    expectClose(trainer.state().w, expected, 1e-5);
  });

  test("a failure is typed, leaks nothing and leaves the state as it was", () => {
    T.setDevice("tensorflow", { tf });
    const pick = T.stateful(
      (v, i) => [T.loop(2, (h) => T.add(h, T.gather(T.abs(h), i)), v), null],
      T.ones([2], "float32"),
    );
    const fail = () => expect(() => pick.step(T.scalar(2, "int32"))).toThrow(T.IndexError);
    fail();
    const live = tf.memory().numTensors;
    fail();
    expect(tf.memory().numTensors).toBe(live);
    T.setDevice("js");
    pick.step(T.scalar(0, "int32"));
    expect(pick.state().toArray()).toEqual([4, 4]);
  });

  test("deviceInfo names the backend, and does not call it a GPU", () => {
    T.setDevice("tensorflow", { tf });
    expect(T.deviceInfo()).toMatchObject({ device: "tensorflow", backend, gpu: false });
  });
});

test("every kernel that the device can call is one that tfjs-node-gpu registers", () => {
  const folder = dirname(require.resolve("@tensorflow/tfjs-node-gpu"));
  const source = readFileSync(join(folder, "register_all_kernels.js"), "utf8");
  const listed = /kernelConfigs = \[([^\]]+)\]/.exec(source)[1];
  const registered = [...listed.matchAll(/(\w+)_1\.\w+Config/g)].map(([, file]) => {
    const kernel = readFileSync(join(folder, "kernels", `${file}.js`), "utf8");
    const [, constant, literal] = /kernelName: (?:\w+\.(\w+)|'(\w+)')/.exec(kernel);
    return literal ?? tf[constant];
  });
  expect(registered).toEqual(expect.arrayContaining([...KERNELS]));
});

test("a library that is not ready, or too coarse, is refused", () => {
  expect(() => T.setDevice("tensorflow", { tf: {} })).toThrow(/must be TensorFlow.js itself/);
  const coarse = { ...tf, getBackend: () => "webgl", env: () => ({ getBool: () => false }) };
  expect(() => T.setDevice("tensorflow", { tf: coarse })).toThrow(/only 16-bit floats/);
});

describe("FSVI_DEVICE=tensorflow", () => {
  /** Runs in a project that has a stand-in for tfjs-node-gpu with the given source, if any. */
  function launch({ source, built = true, node = "20.0.0" }) {
    const project = mkdtempSync(join(tmpdir(), "fsvi-"));
    for (const name of ["dist", "package.json"])
      cpSync(fileURLToPath(new URL(`../${name}`, import.meta.url)), join(project, name), {
        recursive: true,
      });
    const peer = join(project, "node_modules/@tensorflow/tfjs-node-gpu");
    if (source) {
      for (const folder of built ? ["dist", "lib"] : ["dist"])
        mkdirSync(join(peer, folder), { recursive: true });
      writeFileSync(join(peer, "package.json"), '{ "version": "4.22.0", "main": "dist/index.js" }');
      writeFileSync(join(peer, "dist/index.js"), source);
    }
    const script = `Object.defineProperty(process.versions, "node", { value: "${node}" });
      try { console.log(JSON.stringify(require("./dist/index.cjs").deviceInfo())) } catch (error) { console.log(String(error)) }`;
    return spawnSync(process.execPath, ["-e", script], {
      cwd: project,
      encoding: "utf8",
      env: { FSVI_DEVICE: "tensorflow" },
    }).stdout;
  }
  const library = (gpu) =>
    `module.exports = { engine() {}, getBackend: () => "tensorflow", backend: () => ({ isUsingGpuDevice: ${gpu} }) }`;

  test.each([
    [{}, /not installed; run: npm install @tensorflow\/tfjs-node-gpu/],
    [{ source: library(true), built: false }, /has not downloaded its libtensorflow.*npm rebuild/],
    [{ source: library(true), node: "24.1.0" }, /this is Node 24.1.0; use Node 20 or 22/],
    [{ source: 'throw new Error("no libtensorflow.so")' }, /did not load \(no libtensorflow.so\)/],
    [{ source: library(false) }, /found no GPU; check nvidia-smi/],
  ])("says why it cannot load, and what to do: %#", (project, message) => {
    expect(launch(project)).toMatch(new RegExp(`^DeviceError.*${message.source}`));
  });

  test("reports a GPU when the library has found one", () => {
    expect(JSON.parse(launch({ source: library(true) }))).toMatchObject({
      backend: "tensorflow",
      gpu: true,
    });
  });
});
