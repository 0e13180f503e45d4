// The files that the samples speak of as the reader's own.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { bars, idxFile } from "#testing";

export function writeSampleFiles(folder) {
  const write = (name, content) => writeFileSync(join(folder, name), content);
  const table = (header, row) =>
    [header, ...Array.from({ length: 40 }, (_, i) => row(i))].join("\n");

  write(
    "houses.csv",
    table("area,garden,price", (i) => [40 + i, i % 3 ? "yes" : "no", 160 + 4 * i + ((i * i) % 7)]),
  );
  write("new-houses.csv", "area,garden\n55,yes\n");

  for (const [seed, part] of ["train", "test", "other"].entries()) {
    const { x, y } = bars(40, seed);
    write(
      `${part}-images-idx3-ubyte`,
      idxFile(
        [40, 6, 6],
        x.flat(2).map((value) => 200 * value),
      ),
    );
    write(`${part}-labels-idx1-ubyte`, idxFile([40], y));
  }

  write(
    "measurements.csv",
    table("x,y", (i) => [i / 20, Math.tanh(i / 20) + Math.sin(i * i) / 10]),
  );
  const dense = (name, config) => ({ class_name: "Dense", config: { name, units: 1, ...config } });
  const layers = [dense("a", { batch_input_shape: [null, 1], activation: "tanh" }), dense("b")];
  const weights = ["a", "b"].flatMap((name) => [
    { name: `${name}/kernel`, shape: [1, 1], dtype: "float32" },
    { name: `${name}/bias`, shape: [1], dtype: "float32" },
  ]);
  const modelTopology = { class_name: "Sequential", config: { layers } };
  write(
    "model.json",
    JSON.stringify({ modelTopology, weightsManifest: [{ paths: ["weights.bin"], weights }] }),
  );
  write("weights.bin", new Float32Array([1, 0, 1, 0]));
}
