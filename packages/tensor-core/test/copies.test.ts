// Several copies of the built package in one program.
import { cpSync, existsSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterEach, describe, expect, test, vi } from "vitest";
import * as esm from "../dist/index.js";
import { elementwise } from "../src/graph/elementwise";
import { shapeRules } from "../src/graph/shape-rules";
import { PROTOCOL_VERSION } from "../src/shared-state";

const require = createRequire(import.meta.url);
const root = fileURLToPath(new URL("..", import.meta.url));

/** Loads a second installation, with its own addon, after `edit` has changed its code. */
function install(edit = (code) => code) {
  const folder = mkdtempSync(join(tmpdir(), "fsvi-"));
  for (const name of ["dist", "prebuilds", "package.json"]) {
    if (!existsSync(join(root, name))) continue;
    cpSync(join(root, name), join(folder, name), { recursive: true });
  }
  const entry = join(folder, "dist/index.cjs");
  writeFileSync(entry, edit(readFileSync(entry, "utf8")));
  return require(entry);
}

const cjs = require("../dist/index.cjs");
const installed = install();
const { device, availableIsas } = esm.deviceInfo();
afterEach(() => esm.setDevice(device));

const toNumbers = (tree) => esm.treeLeaves(tree).map((leaf) => leaf.toArray());

/** Programs in which `T` drives the transforms, and `U` supplies operations and tensors. */
const programs = {
  eager: (T, U) => T.matmul(U.eye(2), T.add(U.tensor([1, 2]), T.ones([2]))),
  jit: (T, U) => T.jit((x) => T.exp(U.sin(T.mul(x, U.linspace(0, 1, 2)))))(U.tensor([1, 2])),
  "grad of a tree": (T, U) =>
    T.grad(({ w, b }) => T.sum(U.mul(T.tanh(w), U.square(b[0]))))({
      w: U.tensor([1, 2]),
      b: [T.scalar(3)],
    }),
  "nested derivatives": (T, U) =>
    T.grad((x) => T.mul(x, U.grad((y) => T.mul(U.sin(x), T.square(y)))(x)))(T.scalar(0.7)),
  "jvp and vjp": (T, U) => [
    T.jvp(U.softplus, U.scalar(1), T.scalar(2)),
    T.vjp(U.lgamma, T.scalar(3))[1](U.scalar(2)),
  ],
  "vmap of a custom adjoint": (T, U) =>
    T.grad((scales) => T.sum(T.vmap((s) => U.logDet(U.addDiagonal(T.ones([2, 2]), s)))(scales)))(
      U.tensor([1, 2, 3]),
    ),
  "grad of nested loops": (T, U) =>
    T.grad((w) => {
      const step = (h, x) => [U.loop(2, (v) => T.tanh(U.add(U.mul(v, w), x)), h), h];
      return U.sum(T.scan(step, U.scalar(0.1), U.tensor([1, 2, 3]))[1]);
    })(T.scalar(0.5)),
  "stateful with keys": (T, U) => {
    const chain = T.stateful(
      ({ x, key }, rate) => {
        const [next, noiseKey] = U.splitKey(key);
        const drift = U.mul(T.grad(U.jit((v) => U.sum(U.square(v))))(x), rate);
        return [{ x: T.add(U.sub(x, drift), T.randomNormal(noiseKey, [2])), key: next }, x];
      },
      { x: U.ones([2]), key: U.randomKey(1) },
    );
    for (let i = 0; i < 3; i++) chain.step(U.scalar(0.1));
    return chain.state();
  },
  "conjugate gradients inside jit": (T, U) =>
    T.jit((b) => U.conjugateGradients((v) => T.mul(v, T.tensor([2, 5])), b))(T.ones([2])),
  treeMap: (T, U) => T.treeMap(U.add, { a: U.scalar(1) }, { a: T.scalar(2) }),
};

describe.each([
  ["ESM with CommonJS", esm, cjs],
  ["CommonJS with ESM", cjs, esm],
  ["ESM with a second installation", esm, installed],
  ["a second installation with ESM", installed, esm],
])("%s", (_, T, U) => {
  test.each(Object.entries(programs))("%s gives the bits of one copy", (_, program) => {
    for (const name of new Set([device, "js"])) {
      U.setDevice(name);
      expect(toNumbers(program(T, U))).toEqual(toNumbers(program(T, T)));
    }
  });

  test("the classes differ, yet instanceof Tensor holds for tensors and nothing else", () => {
    expect(U.Tensor).not.toBe(T.Tensor);
    expect(U.scalar(1) instanceof T.Tensor).toBe(true);
    for (const other of [null, undefined, 1, [1], new Float64Array(1), { ...U.scalar(1) }]) {
      expect(other instanceof T.Tensor).toBe(false);
    }
  });

  test("each error matches the classes that it would match in its own copy", () => {
    const names = Object.keys(T).filter((name) => name.endsWith("Error"));
    for (const thrown of names) {
      const error = new U[thrown]("message");
      expect(names.filter((name) => error instanceof T[name])).toEqual(
        names.filter((name) => Object.prototype.isPrototypeOf.call(U[name].prototype, error)),
      );
    }
    const lookalike = Object.assign(new Error(), { name: "ShapeError" });
    for (const other of [null, undefined, "ShapeError", lookalike, Object.create(null)]) {
      expect([other instanceof T.FsviError, other instanceof T.ShapeError]).toEqual([false, false]);
    }
    expect(() => U.cholesky(U.zeros([1, 1]))).toThrow(T.NotPositiveDefiniteError);
  });

  test("derived errors match by their brand, and never match a sibling", () => {
    const derive = (Base, name) =>
      class extends Base {
        static brand = Symbol.for(`test.${name}`);
      };
    const OptionError = derive(T.FsviError, "OptionError");
    const OtherOptionError = derive(U.FsviError, "OptionError");
    expect(new OtherOptionError() instanceof OptionError).toBe(true);
    expect(new (derive(OtherOptionError, "RateError"))() instanceof OptionError).toBe(true);
    expect(new OtherOptionError() instanceof derive(OptionError, "RateError")).toBe(false);
    expect(new OtherOptionError() instanceof derive(T.FsviError, "DataError")).toBe(false);
    expect(new (derive(U.NumericalError, "ChainError"))() instanceof T.NumericalError).toBe(true);

    class Unnamed extends T.ShapeError {}
    class OtherUnnamed extends U.ShapeError {}
    expect(new OtherUnnamed() instanceof T.ShapeError).toBe(true);
    expect(new OtherUnnamed() instanceof Unnamed).toBe(false);
    expect(new U.ShapeError() instanceof Unnamed).toBe(false);
  });

  test("the device and the profiler are shared", () => {
    U.setDevice("js");
    expect(T.deviceInfo().device).toBe("js");
    const profile = T.startProfile();
    U.exp(T.tensor([1, 2, 3]));
    expect(profile.stop().map(({ operation }) => operation)).toEqual(["exp float64[3]"]);
  });

  test("a failed trace in one copy leaves the other computing eagerly", () => {
    expect(() => T.jit((x) => U.exp(x).item())(T.scalar(1))).toThrow(T.TraceError);
    expect(U.add(1, 2).item()).toBe(3);
  });

  test.skipIf(availableIsas.length === 0)("programs outlive a change of addon", () => {
    const x = T.randomNormal(T.randomKey(1), [150, 150]);
    const counter = T.stateful((total) => [U.add(total, U.sum(U.gram(x))), null], T.scalar(0));
    for (const [copy, threads] of [
      [T, 2],
      [U, 2],
      [U, 3],
      [T, 3],
    ]) {
      copy.setDevice("native", { threads });
      counter.step();
    }
    expect(counter.state().item()).toBeCloseTo(4 * U.sum(T.gram(x)).item(), 6);
  });

  test("a program compiled for one TensorFlow.js device is not run on the next", async () => {
    const tf = require("@tensorflow/tfjs-core");
    require("@tensorflow/tfjs-backend-cpu");
    await tf.setBackend("cpu");
    const double = T.jit((x) => U.mul(x, 2));
    for (const copy of [T, U]) {
      const upload = vi.fn(tf.tensor);
      copy.setDevice("tensorflow", { tf: { ...tf, tensor: upload } });
      expect(double(U.tensor([1, 2], { dtype: "float32" })).toArray()).toEqual([2, 4]);
      expect(upload).toHaveBeenCalled();
    }
  });
});

test("a class without a brand does not match its namesake", () => {
  const define = () =>
    class extends esm.FsviError {
      name = "MyError";
    };
  expect(new (define())() instanceof define()).toBe(false);
});

test("a class with a brand matches its copies, whatever its constructor needs", () => {
  const define = (T, name) =>
    class extends T.NumericalError {
      static brand = Symbol.for(`test.${name}`);
      constructor({ row }) {
        super(`Row ${row}.`);
      }
    };
  const error = new (define(esm, "RowError"))({ row: 1 });
  for (const T of [esm, cjs]) {
    expect(error instanceof define(T, "RowError")).toBe(true);
    expect(error instanceof define(T, "ColumnError")).toBe(false);
    expect(error instanceof class extends define(T, "RowError") {}).toBe(false);
  }
});

describe.each([
  ["another protocol version", (code) => code.replace(/(PROTOCOL_VERSION = )\d+/, "$1999")],
  [
    "no brand",
    (code) => code.replace('"fsvi.Tensor"', '"other"').replace("fsvi.tensor-core.", "other."),
  ],
])("a copy with %s", (_, edit) => {
  const T = esm;
  const U = install(edit);

  test.each(Object.entries(programs))("%s is refused", (_, program) => {
    expect(() => program(T, U)).toThrow(T.DTypeError);
    expect(() => program(T, U)).toThrow(/incompatible copy of @fsvi\/tensor-core/);
  });

  test("a tensor of its own in a tree is never taken for a constant", () => {
    const loss = ({ a, b }) => T.mul(a, b.item());
    expect(() => T.grad(loss)({ a: T.scalar(1), b: U.scalar(2) })).toThrow(/incompatible/);
    expect(() => T.treeLeaves([U.scalar(2)])).toThrow(/incompatible/);
  });

  test("its tensors can be converted, and its device is its own", () => {
    const x = U.ones([2, 1], "float32");
    expect(x instanceof T.Tensor).toBe(true);
    expect(T.tensor(x)).toEqual(T.ones([2, 1], "float32"));
    U.setDevice("js");
    expect(T.deviceInfo().device).toBe(device);
  });
});

test("the primitives are those of this protocol version: raise it when they change", () => {
  const listNames = (table) => Object.keys(table).sort().join(" ");
  expect([PROTOCOL_VERSION, listNames(shapeRules), listNames(elementwise)]).toEqual([
    1,
    "broadcast cholesky choleskyInverse concat convolution customAdjoint eigh gather identity iota " +
      "map matmul maxPool qr reduce reshape scan scatterAdd slice squaredDistance stopGradient " +
      "transpose triangularSolve",
    "abs add cos div equal exp expm1 float32 float64 floor int32 less lessEqual log log1p maximum " +
      "minimum mul neg pow shiftRight sign sin sqrt sub tanh threefry where",
  ]);
});
