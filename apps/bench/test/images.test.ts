import { gzipSync } from "node:zlib";
import { bars, expectClose, idxFile } from "#testing";
import { describe, expect, test } from "vitest";
import { printed, workspace } from "./support";

const { fsvi, output, read, write } = workspace();

const { x, y } = bars(120);
const IMAGES = "bars-images-idx3-ubyte.gz";
write(
  IMAGES,
  gzipSync(
    idxFile(
      [120, 6, 6],
      x.flat(2).map((value) => 200 * value),
    ),
  ),
);
write("bars-labels-idx1-ubyte", idxFile([120], y));
write("blank.idx3-ubyte", idxFile([3, 6, 6], Array(108).fill(0)));
const SMALL = [
  "network.channels=[6]",
  "network.hidden=[12]",
  "steps=200",
  "batchSize=16",
  "optimizer.learningRate=0.02",
].flatMap((setting) => ["--set", setting]);

test("images are fitted, predicted, and scored as they are, rotated, and against out-of-distribution images", async () => {
  const summary = output("fit", IMAGES, "--method", "map", "--out", "m", "--profile", ...SMALL);
  expect(summary).toMatch(/120 images of 6 x 6 x 1, in 2 classes[^]*convolution output/);
  expect((await printed(output("predict", "m", "blank.idx3-ubyte"))).rows).toHaveLength(3);
  const score = (...options) => JSON.parse(output("score", "m", IMAGES, "--json", ...options));
  expect(score().accuracy).toBeGreaterThan(0.95);
  expect(score("--rotate", "90").accuracy).toBeLessThan(0.1);
  expect(score("--unfamiliar", IMAGES).oodAuroc).toBe(0.5);

  write("t.csv", "a,y\n1,2");
  expect(fsvi("predict", "m", "t.csv").stderr).toMatch(/fitted to images, but t.csv is neither/);
  expect(fsvi("score", "m", "blank.idx3-ubyte").stderr).toMatch(/no labels beside it/);
  expect(fsvi("fit", IMAGES, "--target", "y", "--out", "m").stderr).toMatch(
    /--target is for tables/,
  );
});

test("methods are compared on images", () => {
  const { results } = JSON.parse(
    output(
      "compare",
      IMAGES,
      "--methods",
      "map,fsvi",
      "--json",
      "--unfamiliar",
      "blank.idx3-ubyte",
      ...SMALL,
    ),
  );
  expect(results.map(({ accuracy }) => accuracy.mean > 0.9)).toEqual([true, true]);
  expect(read("fsvi-report/report.html")).toContain("blank.idx3-ubyte");
});

describe("--from", () => {
  const saved = (class_name = "Dense", path = "w.bin") => {
    const config = {
      name: "d",
      units: 3,
      activation: "softmax",
      use_bias: false,
      batch_input_shape: [null, 1],
    };
    const weightsManifest = [
      { paths: [path], weights: [{ name: "d/kernel", shape: [1, 3], dtype: "float32" }] },
    ];
    write(
      "model.json",
      JSON.stringify({
        modelTopology: { class_name: "Sequential", config: [{ class_name, config }] },
        weightsManifest,
      }),
    );
  };
  write("w.bin", Buffer.from(Float32Array.of(-1, 0, 1).buffer));
  write("two.csv", "a,y\n-2,0\n2,2");
  const fit = (...options) =>
    fsvi("fit", "two.csv", "--from", "model.json", "--out", "f", ...options);

  test("starts from the saved weights, unscaled, with all their classes", async () => {
    saved();
    expect(
      fit("--method", "map", "--set", "steps=1", "--set", "optimizer.learningRate=1e-9").status,
    ).toBe(0);
    const { columns, rows } = await printed(output("predict", "f", "two.csv"));
    const odds = [-2, 0, 2].map(Math.exp);
    expect(columns.slice(3)).toEqual(["p_0", "p_1", "p_2"]);
    expectClose(
      rows[1].slice(3).map(Number),
      odds.map((odd) => odd / (odds[0] + odds[1] + odds[2])),
      1e-6,
    );
  });

  test.each([
    [["LSTM"], [], /model.json: the layer "d" \(LSTM\) is not supported/],
    [["Dense", "lost.bin"], [], /Cannot read lost.bin/],
    [["Dense", "../w.bin"], [], /not in its folder/],
    [[], ["--method", "gp"], /gp has none/],
    [[], ["--out", "w.bin"], /would overwrite .*w.bin/],
    [[], ["--from", "two.csv"], /it is not JSON/],
  ])("refuses %j %j", (model, options, message) => {
    saved(...model);
    expect(fit(...options)).toMatchObject({ status: 2, stderr: expect.stringMatching(message) });
  });
});
