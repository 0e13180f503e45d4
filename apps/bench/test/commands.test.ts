import { formatEstimate } from "@fsvi/bench";
import { deviceInfo, NumericalError, tensor } from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import { selectLowestLoss } from "../src/experiments/support";
import { factories, findMethod } from "../src/registry";
import { configure, parseSetting } from "../src/settings";
import { compareWithJsDevice } from "../src/speed/measure";
import { workloads } from "../src/speed/workloads";
import { escapeControls } from "../src/terminal/output";
import { withProgress } from "../src/terminal/progress";
import { workspace } from "./support";

const { output } = workspace({ processes: true });
const json = (...args) => JSON.parse(output(...args, "--json"));

test("the listings", () => {
  expect(json("methods")).toContainEqual(
    expect.objectContaining({
      name: "gp",
      package: "@fsvi/gp",
      tasks: ["regression", "classification"],
    }),
  );
  expect(output("methods", "fsvi")).toMatch(
    /variant = "sampled-features"\n.*One of: sampled-features, last-layer, full/,
  );
  expect(
    json("datasets")
      .filter((set) => set.bundled)
      .map((set) => set.name),
  ).toEqual(["penguins", "co2"]);
  expect(json("reproduce", "--list").map(({ id }) => id)).toContain("gfsvi-gp-distance");
  expect(json("doctor")).toMatchObject(deviceInfo());
  expect(json("speed", "small-step").results).toEqual([
    { name: "small-step", ms: expect.any(Number) },
  ]);
});

test("every option of every method is described", () => {
  const bare = factories.flatMap(({ definition }) =>
    Object.entries(definition.schema.shape).filter(([, schema]) => !schema.description),
  );
  expect(bare).toEqual([]);
});

test("--set reaches into parts, and keeps the method's other defaults", () => {
  const settings = [
    "network.hidden=3,4",
    "likelihood=student-t",
    "likelihood.degreesOfFreedom=6",
    "optimizer.learningRate=.5",
  ];
  expect(
    JSON.parse(JSON.stringify(configure(findMethod("mfvi"), settings.map(parseSetting)).options)),
  ).toMatchObject({
    network: { hidden: [3, 4], activation: "relu" },
    likelihood: { type: "student-t", degreesOfFreedom: 6 },
    optimizer: { learningRate: 0.5 },
  });
});

test
  .skipIf(deviceInfo().device === "js")
  .each(workloads.filter(({ name }) => /^(small-step|leapfrog|mlp-step|gfsvi-step)$/.test(name)))(
  "$name computes what the js device does",
  async (workload) => {
    expect(await compareWithJsDevice(workload)).toBeLessThan(1e-4);
  },
);

test("progress is a bar on a terminal and a line elsewhere", async () => {
  const shown = async (isTTY) => {
    const written = [];
    await withProgress(
      async (show) => [1, 2].forEach((step) => show("gp", { phase: "fitting", step, steps: 2 })),
      { isTTY, columns: 80, write: (text) => written.push(text) },
    );
    return written;
  };
  expect(await shown(false)).toEqual(["gp\n"]);
  const terminal = await shown(true);
  expect([terminal[0], terminal.at(-1)]).toEqual([
    `\r\x1b[2K${"█".repeat(12)}${"░".repeat(12)} gp: fitting 1/2`,
    "\r\x1b[2K",
  ]);
});

test("figures, verdicts and control characters are shown plainly", () => {
  expect(
    [
      { mean: 3.14159, se: 0.0271 },
      { mean: 1234.56, se: null },
    ].map(formatEstimate),
  ).toEqual(["3.142 ± 0.027", "1235"]);
  expect(escapeControls("a\x1b[2J")).toBe("a\\x1b[2J");
});

test("a NaN validation loss never wins a selection", () => {
  const select = (...losses) =>
    selectLowestLoss(losses.map((loss, index) => ({ loss, index }))).index;
  expect([select(1, NaN, 2), select(NaN, 2, 1), select(1, 1), select(NaN, Infinity)]).toEqual([
    0, 2, 0, 1,
  ]);
  expect(() => select(NaN, NaN)).toThrow(NumericalError);
});

test("a NaN does not agree with the js device", async () => {
  const workload = { name: "broken", prepare: () => () => tensor([1, NaN, 1]) };
  await expect(compareWithJsDevice(workload)).rejects.toThrow(NumericalError);
});
