import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { jointLogLikelihood } from "../src";

const data = { x: [1, 2, 3, 4], y: ["a", "a", "a", "a"] };

/** Its functions take these probabilities of "a" in turn. */
const posteriorOf = (chances) => ({
  inputShape: [1],
  classes: ["a", "b"],
  sampleFunctions: (_, { count }) =>
    Array.from({ length: count }, (_, j) =>
      data.x.map(() => [chances[j % chances.length], 1 - chances[j % chances.length]]),
    ),
});

test("with no epistemic uncertainty, it is the slots times a row's log likelihood", () =>
  expectClose(jointLogLikelihood(posteriorOf([0.5]), data, { points: 3 }), 20 * Math.log(0.5)));

test("it rewards uncertainty that the rows share", () =>
  expectClose(
    jointLogLikelihood(posteriorOf([0.1, 0.9]), data),
    Math.log((0.1 ** 10 + 0.9 ** 10) / 2),
  ));

test("too few rows are refused", () =>
  expect(() => jointLogLikelihood(posteriorOf([0.5]), data, { points: 5 })).toThrow(/there are 4/));
