import { linearize } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { test } from "vitest";
import { expectClose } from "#testing";
import {
  computeTiedCovariance,
  expandLogVariances,
  initTiedLogVariances,
} from "../src/mean-field/tied-variances";
import { net, points } from "./support";

test("tied variances give the covariance and gradient that the same variances give untied", () => {
  fc.assert(
    fc.property(fc.nat(1000), fc.integer({ min: 1, max: 6 }), (seed, rows) => {
      const [meanKey, varianceKey] = T.splitKey(T.randomKey(seed));
      const mean = net.init(meanKey);
      const tied = T.randomNormalLike(initTiedLogVariances(mean, 1), varianceKey);
      const x = points(rows, seed);
      const factored = (q) => computeTiedCovariance(linearize(net, q.mean, x), q.tied);
      const dense = (q) =>
        linearize(net, q.mean, x).covariance(
          T.treeMap((leaf) => T.exp(leaf), expandLogVariances(q.tied)),
        );
      const differentiate = (f) =>
        T.ravelTree(T.grad((q) => T.sum(T.square(f(q))))({ mean, tied }));
      expectClose(factored({ mean, tied }), dense({ mean, tied }), 1e-10);
      expectClose(differentiate(factored), differentiate(dense), 1e-8);
    }),
    { numRuns: 5, seed: 1 },
  );
});
