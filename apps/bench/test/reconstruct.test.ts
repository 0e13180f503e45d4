import { PNG } from "pngjs";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { toPng } from "../src/imaging/png";
import { workspace } from "./support";

const { fsvi, output, read, write } = workspace();
const SMALL = ["channels=6", "steps=600", 'optimizer={"type":"adam"}', "tuningSteps=20"].flatMap(
  (setting) => ["--set", setting],
);

const square = (side) =>
  Array.from({ length: side }, (_, i) =>
    Array.from({ length: side }, (_, j) => (i < side / 2 && j < side / 2 ? 0.8 : 0.2)),
  );
write("square.png", toPng(square(80)));
write("cut.png", toPng(square(80)).subarray(0, 60));
write("ragged.csv", "1,2,3\n4,5");

const numbers = (name) =>
  read(name)
    .trim()
    .split("\n")
    .map((line) => line.split(",").map(Number));

test("a simulated scan is reconstructed, and its sinogram alone gives the same", () => {
  const results = JSON.parse(
    output(
      "reconstruct",
      "square.png",
      "--size",
      "8",
      "--angles",
      "8",
      "--noise",
      "0.02",
      "--out",
      "a",
      "--json",
      ...SMALL,
    ),
  );
  expect(results.psnr).toBeGreaterThan(results.backProjectionPsnr + 3);
  expectClose(numbers("a/reconstruction.csv"), square(8), 0.2);
  expect(PNG.sync.read(read("a/deviation.png", null))).toMatchObject({ width: 8, height: 8 });
  expect(read("a/report.html")).toMatch(/alt="Error"[^]*Calibration/);

  output("reconstruct", "--sinogram", "a/sinogram.csv", "--out", "b", ...SMALL);
  expect(read("b/deviation.csv")).toBe(read("a/deviation.csv"));
});

test("with no image it scans a phantom", () =>
  expect(output("reconstruct", "--size", "12", "--method", "pixel-process")).toMatch(
    /12 x 12 pixels from 10 angles[^]*PSNR/,
  ));

test.each([
  [["square.png"], /6400 pixels.*matrix-free/],
  [["cut.png"], /damaged PNG/],
  [["--sinogram", "ragged.csv"], /line 2: there are 2 cells/],
])("%s is refused", (args, message) =>
  expect(fsvi("reconstruct", ...args)).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(message),
  }),
);
