import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { computeHyperpriorPenalty } from "../src/kernels/hyperprior";

const createParams = (lengthscale, logNoise = 0) => ({
  kernel: { lengthscale: T.tensor(lengthscale) },
  likelihoodParams: { logNoise: T.scalar(logNoise) },
});

test("the penalty is that of Student's t on the mean and the noise, and of a normal on the rest", () => {
  const params = createParams([2, 4], -4);
  const initial = createParams([1, 1]);
  const penalty = computeHyperpriorPenalty(params, initial, { lengthscaleStd: 0.5 });
  expectClose(penalty.item(), 2.5 * Math.log(2) + 4 + 2.5 * Math.log(5));
  expect(computeHyperpriorPenalty(params, initial, false).item()).toBe(0);
});

test("the penalty does not depend on the inputs' units", () => {
  const logs = fc.array(fc.double({ min: -9, max: 9, noNaN: true }), {
    minLength: 3,
    maxLength: 3,
  });
  check(
    fc.property(logs, logs, (drifts, starts) => {
      const moved = drifts.map((drift, i) => drift + starts[i]);
      expectClose(
        computeHyperpriorPenalty(createParams(moved), createParams(starts)).item(),
        computeHyperpriorPenalty(createParams(drifts), createParams([0, 0, 0])).item(),
        1e-9,
      );
    }),
  );
});
