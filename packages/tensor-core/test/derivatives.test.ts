import { centralDifference, expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import * as T from "../src";
import { cases, drawArguments, normal } from "./cases";

const inner = (a, b) => a.reduce((total, x, i) => T.add(total, T.sum(T.mul(x, b[i]))), 0);
const flat = (tensors) => tensors.map((x) => x.toArray());

describe.each(cases)("$name", ({ shapes, f }) => {
  const [x, u, v] = [1, 2, 3].map((seed) => drawArguments(shapes, seed));
  const along = (direction, g) => (t) => g(x.map((leaf, i) => T.add(leaf, T.mul(direction[i], t))));
  const call = (args) => f(...args);
  // The sine makes even a linear primitive's rules take part in the second derivative.
  const loss = (args) => T.sum(T.mul(T.sin(call(args)), normal(99, call(args).shape)));
  const slope = (args) => T.jvp(loss, args, u)[1];

  test("first derivatives match finite differences in both modes", () => {
    expectClose(T.jvp(call, x, u)[1], centralDifference(along(u, call)), 1e-7);
    expectClose(inner(T.grad(loss)(x), u), centralDifference(along(u, loss)), 1e-7);
  });

  test("second derivatives match finite differences in all four nestings", () => {
    const expected = centralDifference(along(v, slope));
    expectClose(T.jvp(slope, x, v)[1], expected, 1e-6);
    expectClose(inner(T.grad(slope)(x), v), expected, 1e-6);
    expectClose(inner(T.jvp(T.grad(loss), x, v)[1], u), expected, 1e-6);
    expectClose(inner(T.grad((args) => inner(T.grad(loss)(args), u))(x), v), expected, 1e-6);
  });

  test("vmap equals a loop, whichever arguments are mapped", () => {
    for (let mask = 1; mask < 2 ** x.length; mask++) {
      const axes = x.map((_, i) => (mask & (1 << i) ? -1 : null));
      const batch = x.map((leaf, i) => (axes[i] ? T.stack([leaf, u[i], v[i]], -1) : leaf));
      const examples = [x, u, v].map((args) => args.map((leaf, i) => (axes[i] ? leaf : x[i])));
      expectClose(T.vmap(f, axes)(...batch), flat(examples.map(call)));
    }
  });

  test("vmap and grad commute", () => {
    const batch = x.map((leaf, i) => T.stack([leaf, u[i]]));
    const [first, second] = [x, u].map((args) => T.grad(loss)(args));
    const expected = flat(first.map((g, i) => T.stack([g, second[i]])));
    expectClose(flat(T.vmap(T.grad(loss))(batch)), expected, 1e-11);
    expectClose(flat(T.grad((args) => T.sum(T.vmap(loss)(args)))(batch)), expected, 1e-11);
  });
});

test("the second derivatives of tanh and its square", () => {
  const half = T.scalar(0.5);
  expect(T.grad(T.grad(T.tanh))(half).item()).toBeCloseTo(-0.726862, 6);
  expect(T.grad(T.grad((x) => T.square(T.tanh(x))))(half).item()).toBeCloseTo(0.565209, 6);
});

test("an inner derivative does not confuse its variable with an outer one", () => {
  const f = (x) => T.mul(x, T.grad((y) => T.add(x, y))(x));
  expect(T.grad(f)(T.scalar(3)).item()).toBe(1);
});

test("a cast passes derivatives on in the right dtype", () => {
  const f = (x) => T.sum(T.square(T.cast(x, "float64")));
  const x = T.tensor([1, 2], { dtype: "float32" });
  expect(T.grad(f)(x)).toEqual(T.tensor([2, 4], { dtype: "float32" }));
  expect(T.jvp(T.grad(f), x, x)[1].toArray()).toEqual([2, 4]);
});

test("stopGradient holds in both modes and under vmap", () => {
  const f = (x) => T.mul(x, T.stopGradient(x));
  const x = T.tensor([2, 3]);
  expect(T.jvp(f, x, T.ones([2]))[1].toArray()).toEqual([2, 3]);
  expect(T.grad((t) => T.sum(T.vmap(f)(t)))(x).toArray()).toEqual([2, 3]);
});

test("kinks have the documented derivatives", () => {
  const zero = T.scalar(0);
  expect(T.grad(T.relu)(zero).item()).toBe(0);
  expect(T.grad(T.softplus)(zero).item()).toBe(0.5);
  expect(T.grad((x) => T.pow(x, 2))(zero).item()).toBe(0);
  expect(T.grad(T.max)(T.tensor([1, 5, 5])).toArray()).toEqual([0, 0.5, 0.5]);
});

test("gradients keep the structure of their argument, with zeros for what is unused", () => {
  const f = ({ w, layers }, scale) => T.mul(T.sum(T.mul(w, layers[0])), scale);
  const x = { w: T.tensor([1, 2]), layers: [T.tensor([3, 4]), T.scalar(1)] };
  const [value, { w, layers }] = T.valueAndGrad(f)(x, 2);
  expect(flat([value, w, ...layers])).toEqual([22, [6, 8], [2, 4], 0]);
});

test("a pullback can be used again and mapped into a Jacobian", () => {
  const [y, pullback] = T.vjp(T.square, T.tensor([1, 2]));
  expect(y.toArray()).toEqual([1, 4]);
  expect(pullback(T.tensor([1, 1])).toArray()).toEqual([2, 4]);
  expect(T.vmap(pullback)(T.eye(2)).toArray()).toEqual([
    [2, 0],
    [0, 4],
  ]);
});

test("misuse names the cause", () => {
  const x = T.tensor([1, 2]);
  expect(() => T.grad(T.square)(x)).toThrow(/needs a floating-point scalar, not float64\[2\]/);
  expect(() => T.grad(T.square)(2)).toThrow(/must be a tensor, not number/);
  expect(() => T.grad(T.sum)([1, 2])).toThrow(/must be a tensor, not an array/);
  expect(() => T.grad(T.sum)(T.arange(2))).toThrow(T.DTypeError);
  expect(() => T.jvp(T.square, x, T.scalar(1))).toThrow(/tangent holds float64\[\]/);
  expect(() => T.vmap(T.add)(x, T.ones([3]))).toThrow(/one length.*\[2\], \[3\]/);
  expect(() => T.loop(2, (t) => T.sum(t), x)).toThrow(
    /next carry holds float64\[\] where float64\[2\]/,
  );
});
