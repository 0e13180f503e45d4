// What every TensorFlow.js backend must do. It needs no test runner, so that a browser can run it too.
import * as T from "../src";
import { cases, drawArguments } from "./cases";

/** The largest difference from the js device, relative to max(1, |value|). NaN if any is. */
function measureDifference(tf, f, args) {
  const runOn = (...device) => {
    T.setDevice(...device);
    return T.treeLeaves(T.jit(f)(...args)).flatMap((y) => [...y.data()]);
  };
  const expected = runOn("js");
  const actual = runOn("tensorflow", { tf });
  return Math.max(...expected.map((y, i) => Math.abs(actual[i] - y) / Math.max(1, Math.abs(y))));
}

export const backendChecks = cases.map(({ name, shapes, f }) => ({
  name,
  /** Of the value, the gradient, a second derivative and a batch of gradients. */
  difference(tf, dtype) {
    T.setDevice("js");
    const [x, u] = [4, 5].map((seed) => drawArguments(shapes, seed, dtype));
    const gradient = T.grad((args) => T.sum(T.sin(f(...args))));
    const all = (a, b) => [
      f(...a),
      T.jvp(gradient, a, b),
      T.vmap(gradient)(a.map((leaf, i) => T.stack([leaf, b[i]]))),
    ];
    return measureDifference(tf, all, [x, u]);
  },
}));
