import { centralDifference, check, expectClose } from "#testing";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  affineCoupling,
  affineFlow,
  composeFlows,
  planarFlow,
  radialFlow,
  splineCoupling,
} from "../src";

const small = { layers: 2, hidden: [5] };
const flows = {
  planar: planarFlow({ layers: 2 }),
  radial: radialFlow({ layers: 2 }),
  affine: affineCoupling(small),
  spline: splineCoupling({ ...small, bins: 4, bound: 2 }),
  composed: composeFlows(radialFlow({ layers: 1 }), splineCoupling(small), affineFlow()),
};

function randomParams(bijection, seed, size = 0.3) {
  const start = bijection.init(T.randomKey(seed));
  return T.treeMap(
    (p, e) => T.add(p, T.mul(e, size)),
    start,
    T.randomNormalLike(start, T.randomKey(seed + 1)),
  );
}

describe.each(Object.entries(flows))("%s", (_, flow) => {
  const rowsOf = (dimension, seed) =>
    T.mul(T.randomNormal(T.randomKey(seed + 2), [6, dimension]), 1.5);

  test("starts as the identity", () => {
    const bijection = flow.build(3);
    const rows = rowsOf(3, 0);
    const { value, logDet } = bijection.forward(bijection.init(T.randomKey(0)), rows);
    expectClose(value, rows);
    expectClose(logDet, T.zeros([6]));
  });

  test.each([1, 2, 5])(
    "in %d dimensions has an inverse, and the determinant of its Jacobian",
    (dimension) => {
      const bijection = flow.build(dimension);
      const [forward, inverse] = [bijection.forward, bijection.inverse].map(T.jit);
      check(
        fc.property(fc.nat(1000), (seed) => {
          const params = randomParams(bijection, seed);
          const rows = rowsOf(dimension, seed);
          const mapped = forward(params, rows);
          const back = inverse(params, mapped.value);
          expectClose(back.value, rows, 1e-8);
          expectClose(back.logDet, T.neg(mapped.logDet), 1e-8);

          const columns = T.unstack(T.eye(dimension)).map((unit) =>
            centralDifference((h) => forward(params, T.add(rows, T.mul(unit, h))).value, 1e-6),
          );
          const jacobians = T.moveAxis(
            T.reshape(T.tensor(columns), [dimension, 6, dimension]),
            1,
            0,
          );
          expectClose(mapped.logDet, T.mul(T.logDet(T.gram(jacobians)), 0.5), 1e-5);
        }),
        8,
      );
    },
  );

  test.each(["forward", "inverse"])("has the right gradient %s", (way) => {
    const bijection = flow.build(3);
    const params = randomParams(bijection, 3);
    const objective = T.jit((vector) => {
      const { value, logDet } = bijection[way](T.unravelTree(params, vector), rowsOf(3, 3));
      return T.add(T.sum(T.sin(value)), T.sum(logDet));
    });
    const at = T.ravelTree(params);
    const direction = T.ravelTree(T.randomNormalLike(params, T.randomKey(9)));
    expectClose(
      T.matmul(T.grad(objective)(at), direction),
      centralDifference((h) => objective(T.add(at, T.mul(direction, h))), 1e-6),
      1e-6,
    );
  });

  test("gives a density that integrates to 1", () => {
    const bijection = flow.build(2);
    const axis = T.linspace(-12, 12, 481).toArray();
    const { value, logDet } = T.jit(bijection.inverse)(
      randomParams(bijection, 5, 0.15),
      T.tensor(axis.flatMap((a) => axis.map((b) => [a, b]))),
    );
    expectClose(
      T.mul(
        T.sum(T.exp(T.sub(logDet, T.mul(T.sum(T.square(value), 1), 0.5)))),
        0.05 ** 2 / (2 * Math.PI),
      ),
      1,
      2e-3,
    );
  });

  test("refuses rows of another width", () => {
    expect(() => flow.build(3).forward([], T.zeros([4, 1]))).toThrow(
      /rows of 3 numbers, not \[4, 1\]/,
    );
  });
});

test("a radial layer is as by hand", () => {
  const [a, b] = [1, 3].map((value) => T.scalar(Math.log(Math.expm1(value))));
  const { value, logDet } = radialFlow({ layers: 1 })
    .build(3)
    .forward([{ center: T.zeros([3]), a, b }], T.tensor([[1, 2, 2]]));
  expectClose([value.toArray(), logDet.item()], [1.5, 3, 3, 0.92871325], 1e-8);
});

test("a planar layer is as by hand", () => {
  const params = [{ u: T.tensor([-1, -1]), w: T.tensor([1, 2]), b: T.scalar(0.5) }];
  const { value, logDet } = planarFlow({ layers: 1 })
    .build(2)
    .forward(params, T.tensor([[0.3, -0.2]]));
  expectClose([value.toArray(), logDet.item()], [0.075723, -0.268606, -1.682361], 1e-6);
});
