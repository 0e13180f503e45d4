// The native device against the js one, at every instruction set that this machine has.
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { afterEach, describe, expect, test } from "vitest";
import * as T from "../src";
import { cases, drawArguments, normal } from "./cases";

const { device, availableIsas } = T.deviceInfo();
afterEach(() => T.setDevice(device));

const TOLERANCE = { float32: 2e-4, float64: 1e-11 };
// On both sides of every vector, tile, panel and block boundary.
const AWKWARD = [1, 2, 3, 5, 7, 8, 9, 15, 17, 25, 33, 49, 63, 65, 97, 129, 257];
const size = fc.constantFrom(...AWKWARD);
const dtypes = fc.constantFrom("float32", "float64");

describe.each(availableIsas)("%s", (isa) => {
  function compare(f, args, tolerance, floor = 1) {
    const runOn = (name, options) => {
      T.setDevice(name, options);
      return T.treeLeaves(T.jit(f)(...args));
    };
    const expected = runOn("js");
    const serial = runOn("native", { isa, threads: 1 });
    const threaded = runOn("native", { isa, threads: 3 });
    expected.forEach((y, i) => {
      expect([serial[i].shape, serial[i].dtype]).toEqual([y.shape, y.dtype]);
      expectClose(serial[i], y, tolerance, floor);
      expect(
        Buffer.from(threaded[i].data().buffer).equals(Buffer.from(serial[i].data().buffer)),
        "same bits",
      ).toBe(true);
    });
  }

  test.each(cases)("$name and its gradient", ({ shapes, f }) => {
    for (const dtype of ["float32", "float64"]) {
      const both = (...args) => [f(...args), T.grad((x) => T.sum(T.sin(f(...x))))(args)];
      compare(both, drawArguments(shapes, 4, dtype), TOLERANCE[dtype]);
    }
  });

  test.each(["float32", "float64"])("elementary functions are within 4 ulp in %s", (dtype) => {
    const [epsilon, tiny] = dtype === "float32" ? [2 ** -23, 2 ** -126] : [2 ** -52, 2 ** -1022];
    const edges = [
      0,
      -0,
      1,
      -1,
      NaN,
      Infinity,
      -Infinity,
      tiny / 8,
      1e-30,
      0.5,
      88.5,
      -95,
      709.7,
      -730,
      1e9,
      2 ** 23 + 1,
      2 ** 52 + 1,
    ];
    const spread = T.mul(normal(1, [4000]), T.exp(T.mul(normal(2, [4000]), 3)));
    const x = T.cast(T.concat([T.tensor(edges), spread]), dtype);
    // A float32 result below the normal range may become 0.
    const least = dtype === "float32" ? tiny : 0;
    const flushed =
      (f) =>
      (...args) =>
        T.where(T.less(T.abs(f(...args)), least), 0, f(...args));
    for (const name of ["exp", "expm1", "log", "log1p", "tanh", "sqrt", "floor", "sign", "abs"]) {
      compare(flushed(T[name]), [x], 4 * epsilon, tiny);
    }
    // Near their zeros these two are accurate to the spacing of their argument, not of their value.
    for (const name of ["sin", "cos"]) compare(T[name], [x], 4 * epsilon, 1e-3);
    const pairs = [T.reshape(T.slice(x, 0, 40), [40, 1]), T.slice(x, 0, 40)];
    for (const name of ["pow", "div", "maximum", "minimum", "less", "lessEqual", "equal"]) {
      compare(flushed(T[name]), pairs, 4 * epsilon, tiny);
    }
    compare((t) => ["int32", "float32", "float64"].map((to) => T.cast(t, to)), [x], 0);
  });

  test("integer operations agree exactly, overflow included", () => {
    const x = T.tensor([0, 1, -1, 7, 2 ** 31 - 1, -(2 ** 31), 65537, -99, 12], { dtype: "int32" });
    const all = (a) => [
      ...[T.neg, T.abs, T.sign, T.sum, T.max, T.min].map((f) => f(a)),
      ...[T.add, T.sub, T.mul, T.maximum, T.minimum, T.less].map((f) => f(a, T.expandDims(a, 1))),
    ];
    compare(all, [x], 0);
  });

  test("random numbers agree", () => {
    const key = T.randomKey(5);
    compare(
      (k) => [T.splitKeys(k, 33), T.randomUniform(k, [70001]), T.randomUniform(k, [9], "float32")],
      [key],
      0,
    );
    compare((k) => T.randomNormal(k, [1001]), [key], 1e-14);
  });

  test("matrix products of awkward sizes and layouts", () => {
    const depth = fc.constantFrom(...AWKWARD, 600);
    check(
      fc.property(
        size,
        depth,
        size,
        fc.boolean(),
        fc.boolean(),
        dtypes,
        (m, k, n, flipA, flipB, dtype) => {
          const a = normal(1, flipA ? [k, m] : [m, k], dtype);
          const b = normal(2, flipB ? [n, k] : [k, n], dtype);
          const products = (p, q) => {
            const left = flipA ? T.transpose(p) : p;
            const right = flipB ? T.transpose(q) : q;
            return [
              T.matmul(left, right),
              T.gram(left),
              T.squaredDistance(left, T.transpose(right)),
            ];
          };
          compare(products, [a, b], TOLERANCE[dtype]);
        },
      ),
      80,
    );
  });

  test("products wider than a block, and long stacks of small ones", () => {
    compare(T.matmul, [normal(1, [70, 300]), normal(2, [300, 531])], 1e-11);
    compare(T.gram, [normal(3, [300, 20])], 1e-11);
    compare(T.matmul, [normal(4, [700, 7, 9]), normal(5, [700, 9, 11])], 1e-11);
  });

  test.each([...AWKWARD, 300])("factorisations and solves of size %i", (n) => {
    for (const dtype of ["float32", "float64"]) {
      const all = (x, b) => {
        const l = T.cholesky(T.addDiagonal(T.div(T.gram(x), n), 1));
        return [
          l,
          T.choleskyInverse(l),
          T.choleskySolve(l, b),
          T.solveTriangular(l, T.slice(b, 0, 1, 1)),
        ];
      };
      compare(all, [normal(1, [n, n], dtype), normal(2, [n, 141], dtype)], TOLERANCE[dtype]);
    }
  });

  test.each([...AWKWARD.slice(0, -1), 150])("orthogonal factorisations of size %i", (n) => {
    const all = (x) => [T.eigh(T.slice(x, 0, n)), T.qr(x), T.qr(T.transpose(x))];
    compare(all, [normal(1, [n + 7, n])], 1e-10);
    compare(all, [normal(1, [n + 7, n], "float32")], TOLERANCE.float32);
  });

  test("convolutions and pools of awkward sizes, with their gradients", () => {
    const upTo = (max) => fc.integer({ min: 1, max });
    const pair = (max) => fc.tuple(upTo(max), upTo(max));
    const channels = fc.constantFrom(1, 3, 8, 17, 33, 70);
    const padding = fc.constantFrom("valid", "same");
    const setups = fc.record({
      images: upTo(9),
      image: pair(13),
      size: pair(4),
      stride: pair(3),
      padding,
      from: channels,
      to: channels,
      dtype: dtypes,
    });
    check(
      fc.property(setups, ({ images, image, size, from, to, dtype, ...options }) => {
        const x = normal(1, [images, image[0] + 3, image[1] + 3, from], dtype);
        const filters = T.mul(normal(2, [2, ...size, from, to], dtype), 0.1);
        const energy = (f) => T.grad((args) => T.mean(T.square(f(...args))));
        const convolve = (a, w) => T.vmap((own) => T.conv2d(a, own, options))(w);
        const pool = (a) => T.maxPool2d(T.floor(a), { size, ...options });
        const spread = (a) => T.maxPool2d(T.relu(a), { size, ...options });
        const all = (a, w) => [
          convolve(a, w),
          energy(convolve)([a, w]),
          pool(a),
          T.grad((t) => T.sum(T.exp(spread(t))))(a),
        ];
        compare(all, [x, filters], TOLERANCE[dtype]);
      }),
      40,
    );
    const many = [normal(1, [40, 12, 12, 5]), normal(2, [3, 3, 5, 9])];
    compare(
      T.grad((args) => T.sum(T.sin(T.conv2d(...args)))),
      [many],
      1e-10,
    );
  });

  test("reductions over any axes of awkward shapes", () => {
    const shapes = fc
      .array(size, { minLength: 1, maxLength: 3 })
      .filter((s) => s.reduce((a, b) => a * b) < 2e5);
    check(
      fc.property(shapes, fc.nat(7), (shape, mask) => {
        const axes = shape.flatMap((_, axis) => (mask & (1 << axis) ? [axis] : []));
        compare(
          (x) => [T.sum(T.tanh(x), axes), T.max(T.tanh(x), axes), T.sum(x, 0)],
          [normal(1, shape)],
          1e-10,
        );
      }),
    );
    compare((x) => [T.sum(x), T.sum(x, 0), T.sum(x, 1), T.max(x)], [normal(1, [1003, 301])], 1e-10);
  });

  test("random graphs survive fusion and buffer planning", () => {
    const moves = [
      T.add,
      (a, b) => T.tanh(T.mul(a, b)),
      (a) => T.transpose(a),
      (a, b) => T.sin(T.matmul(a, b)),
      (a, b) => T.sub(a, T.mean(b, 0)),
      (a, b) => T.maximum(a, T.mean(b, 1, { keepDims: true })),
      (a, b) => T.concat([T.slice(a, 1, a.shape[0]), T.slice(b, 0, 1)]),
      (a) => T.reshape(T.cos(T.reshape(a, [-1])), a.shape),
      (a) => T.broadcastTo(T.mean(a), a.shape),
      (a, b) => T.loop(3, (x) => T.sin(T.add(x, b)), a),
    ];
    const program = fc.array(fc.tuple(fc.nat(moves.length - 1), fc.nat(5), fc.nat(30)), {
      minLength: 3,
      maxLength: 25,
      size: "max",
    });
    check(
      fc.property(program, fc.constantFrom(2, 5, 16, 31), (lines, n) => {
        const values = (inputs) =>
          lines.reduce(
            (v, [move, i, j]) => [moves[move](v[i % v.length], v[j % v.length]), ...v],
            inputs,
          );
        const loss = (inputs) => T.mean(T.square(values(inputs)[0]));
        compare(
          (x) => [values(x).filter((_, i) => i % 3 === 0), T.grad(loss)(x)],
          [
            drawArguments(
              [
                [n, n],
                [n, n],
              ],
              1,
            ),
          ],
          1e-8,
        );
      }),
      100,
    );
  });
});

test("an unknown device or instruction set is refused", () => {
  expect(() => T.setDevice("cuda")).toThrow(/Unknown device "cuda"/);
  expect(() => T.setDevice("native", { isa: "sve" })).toThrow(T.DeviceError);
  expect(() => T.setDevice("native", { threads: 0 })).toThrow(T.DeviceError);
});
