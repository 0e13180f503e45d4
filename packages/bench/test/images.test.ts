import { createHash } from "node:crypto";
import { mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import * as T from "@fsvi/tensor-core";
import { check, expectClose, idxFile } from "#testing";
import fc from "fast-check";
import { afterEach, expect, test, vi } from "vitest";
import { parseIdxImages, parseIdxLabels, permutePixels, rotateImages } from "../src";
import { loadImages, readLabelledImages } from "../src/node";

afterEach(() => vi.unstubAllEnvs());

const images = idxFile([2, 1, 2], [0, 51, 102, 255]);
const labels = idxFile([2], [7, 3]);

test("bytes become pixels from 0 to 1, and other types are big-endian and unscaled", () => {
  expect(parseIdxImages(images)).toEqual(
    T.tensor([0, 0.2, 0.4, 1], { dtype: "float32", shape: [2, 1, 2, 1] }),
  );
  expect(parseIdxLabels(Uint8Array.of(0, 0, 0x0b, 1, 0, 0, 0, 2, 1, 0, 255, 254))).toEqual([
    256, -2,
  ]);
});

test("a cut, foreign or swapped file is refused", () => {
  for (let length = 0; length < images.length; length++) {
    expect(() => parseIdxImages(images.subarray(0, length), "a")).toThrow(
      /^a (is not an idx file|has \d+ bytes)/,
    );
  }
  expect(() => parseIdxImages(Buffer.from("x,y\n1,2\n"))).toThrow(/not an idx file/);
  expect(() => parseIdxImages(labels)).toThrow(/not images/);
  expect(() => parseIdxLabels(images)).toThrow(/not labels/);
});

test("a named set is checked by the hash of its uncompressed bytes", async () => {
  const folder = mkdtempSync(join(tmpdir(), "fsvi-"));
  mkdirSync(join(folder, "tiny"));
  const put = (name, bytes) => {
    const path = join(folder, "tiny", name);
    writeFileSync(path, bytes);
    return path;
  };
  const file = (name, bytes) => {
    put(name, gzipSync(bytes));
    return { url: `file:///${name}`, sha256: createHash("sha256").update(bytes).digest("hex") };
  };
  vi.stubEnv("FSVI_DATA_PATH", folder);
  vi.stubEnv("FSVI_OFFLINE", "1");
  const dataset = {
    name: "tiny",
    test: { images: file("x.gz", images), labels: file("y.gz", labels) },
  };
  expect(await loadImages(dataset, "test")).toEqual({
    x: parseIdxImages(images),
    y: [7, 3],
    task: "classification",
  });

  await expect(readLabelledImages(put("a", images), put("b", idxFile([1], [0])))).rejects.toThrow(
    /2 images, but .* 1 labels/,
  );
  put("y.gz", gzipSync(idxFile([2], [7, 4])));
  await expect(loadImages(dataset, "test")).rejects.toThrow(/not the published file/);
  put("y.gz", gzipSync(labels).subarray(0, 14));
  await expect(loadImages(dataset, "test")).rejects.toThrow(/Cannot unzip/);
});

test("a quarter turn is anticlockwise, and any turn is exact on a ramp", () => {
  expectClose(rotateImages(T.tensor([1, 2, 3, 4], { shape: [1, 2, 2, 1] }), 90), [2, 4, 1, 3]);
  const ramp = T.broadcastTo(T.reshape(T.linspace(-3, 3, 7), [7, 1]), [1, 7, 7, 1]);
  check(
    fc.property(fc.integer({ min: -360, max: 360 }), (degrees) => {
      const [turned] = rotateImages(ramp, degrees).toArray();
      const angle = (degrees * Math.PI) / 180;
      expectClose([turned[3][5], turned[1][3]], [2 * Math.cos(angle), 2 * Math.sin(angle)]);
    }),
  );
});

test("a permutation moves whole pixels, alike in every image", () => {
  const x = T.reshape(T.arange(48, "float32"), [2, 3, 4, 2]);
  const [first, second] = T.unstack(permutePixels(x, 1));
  expect(first.data().toSorted()).toEqual(T.unstack(x)[0].data());
  expect(new Set(T.sub(second, first).data())).toEqual(new Set([24]));
  expect(new Set(T.sub(...T.unstack(first, -1)).data())).toEqual(new Set([-1]));
  expect(permutePixels(x, 2)).not.toEqual(permutePixels(x, 1));
});
