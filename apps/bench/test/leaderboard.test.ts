import { expect, test } from "vitest";
import { listCaveats } from "../src/leaderboard";

test("warnings that differ only in their numbers are said once, and counted", () => {
  const warnings = ["R-hat is 1.67.", "A step was held.", "R-hat is 12.1.", "R-hat is 1.2e+3."];
  expect(listCaveats({ results: [{ method: "hmc", warnings }], failures: [] })).toEqual([
    "hmc: R-hat is 1.67. (And 2 more like it.)",
    "hmc: A step was held.",
  ]);
});
