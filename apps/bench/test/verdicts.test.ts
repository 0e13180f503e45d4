import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { experiments } from "../src/experiments";
import { isReproduced, judgeFigure } from "../src/experiments/verdict";
import { toJson } from "../src/terminal/output";

const judge = (name, [mean, se], [publishedMean, publishedSe], better = "lower") =>
  isReproduced({ name, ours: { mean, se } }, { mean: publishedMean, se: publishedSe }, better);

test("a figure is reproduced within two standard errors of the difference, or if it is better", () => {
  expect(judge("RMSE", [10.9, 0.3], [10, 0.4])).toBe(true);
  expect(judge("RMSE", [11.1, 0.3], [10, 0.4])).toBe(false);
  expect(judge("RMSE", [11.1, 0.3], [10, 0.4], "higher")).toBe(true);
  expect(judge("RMSE", [8.9, 0.3], [10, 0.4], "higher")).toBe(false);
});

test.each([
  ["RMSE", 10, 1],
  ["isgd: NLL", 10, 0.1],
  ["log likelihood at 90°", -7, 0.1],
  ["confidence, %", 60, 2],
])("noise in our %s buys no more than a fixed margin", (name, published, margin) => {
  expect(judge(name, [published + 0.99 * margin, 100], [published, null])).toBe(true);
  expect(judge(name, [published + 1.01 * margin, 100], [published, null])).toBe(false);
});

test.each(["lower", "higher"])("a NaN reproduces nothing, where %s is better", (better) => {
  expect(judge("RMSE", [NaN, null], [0, 1], better)).toBe(false);
});

test("a cause goes with a miss, and a figure that the paper leaves open has no verdict", () => {
  const claims = {
    published: { RMSE: { better: "lower", values: { a: [1, 0], b: [1, 0] } } },
    headlines: [{ method: "gp", dataset: "a", figure: "RMSE" }],
    shortfalls: [{ figures: ["RMSE"], cause: "Too few steps." }],
    undefinedFigures: [{ figures: ["RMSE"], datasets: ["b"], reason: "No units." }],
  };
  function describeFigure(dataset, mean) {
    const figure = judgeFigure(claims, { dataset, name: "RMSE", ours: { mean, se: null } });
    return [figure.reproduced, figure.headline, figure.note];
  }
  expect(describeFigure("a", 1)).toEqual([true, "gp", undefined]);
  expect(describeFigure("a", 2)).toEqual([false, "gp", "Too few steps."]);
  expect(describeFigure("b", 2)).toEqual([undefined, undefined, "No units."]);
});

describe.each(experiments)("the stored run of $id", (experiment) => {
  const path = fileURLToPath(new URL(`../../docs/results/${experiment.id}.json`, import.meta.url));
  const readRun = () => JSON.parse(readFileSync(path, "utf8"));

  test("followed today's protocol", () => {
    expect(readRun().protocol).toBe(experiment.protocol);
  });

  // `vitest --update` judges the stored measurements again, after a change to the claims.
  test("has the verdicts that the claims give", async () => {
    const run = readRun();
    const figures = run.figures.map((figure) => judgeFigure(experiment, figure));
    await expect(toJson({ ...run, figures })).toMatchFileSnapshot(path);
  });
});
