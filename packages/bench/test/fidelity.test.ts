import { expectClose } from "#testing";
import { normalQuantile } from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import { predictiveDistance } from "../src";

const gaussians = (means, deviation) => ({
  task: "regression",
  predict: () => ({
    quantile: (p) => means.map((mean) => mean + deviation * normalQuantile(p).item()),
  }),
});
const classes = (probabilities, names = ["a", "b", "c"]) => ({
  task: "classification",
  classes: names,
  predict: () => ({ probabilities }),
});

test("between Gaussians the distance is that of their means and deviations", () => {
  expectClose(predictiveDistance(gaussians([1, 5], 2), gaussians([0, 2], 2), []), 2);
  // Fifty quantiles leave out a little of the tails.
  expectClose(predictiveDistance(gaussians([3], 5), gaussians([0], 1), []), 5, 0.01);
});

test("for classification it is the total variation", () => {
  expectClose(
    predictiveDistance(
      classes([
        [1, 0, 0],
        [0.5, 0.3, 0.2],
      ]),
      classes([
        [0, 1, 0],
        [0.3, 0.3, 0.4],
      ]),
      [],
    ),
    0.6,
  );
});

test("posteriors of different things are refused", () => {
  expect(() =>
    predictiveDistance(classes([[1, 0, 0]]), classes([[1, 0, 0]], ["b", "a", "c"]), []),
  ).toThrow(/One posterior predicts/);
  expect(() => predictiveDistance(classes([[1, 0, 0]]), gaussians([0], 1), [])).toThrow(
    /the other a regression target/,
  );
});
