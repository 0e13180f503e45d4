import { check } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ensemble, load, mlp, ModelFileError, readMetadata, save } from "../src";
import { wave } from "../src/conformance/support";
import { readSafetensors, writeSafetensors } from "../src/saving/safetensors";

const posterior = await ensemble({ network: mlp({ hidden: [3] }), steps: 5, members: 2 }).fit(
  wave(20, 1),
);
const bytes = save(posterior, { metadata: { note: "né" } });

function edited(edit) {
  const { metadata, readTensors } = readSafetensors(bytes);
  const file = { metadata: { ...metadata }, tensors: readTensors() };
  edit(file);
  return writeSafetensors(file);
}

test("the file is safetensors: aligned tensors that exactly fill what follows the header", () => {
  const length = Number(Buffer.from(bytes).readBigUInt64LE());
  const { __metadata__: metadata, ...tensors } = JSON.parse(
    Buffer.from(bytes.subarray(8, 8 + length)),
  );
  expect(metadata).toMatchObject({ format: "fsvi", version: "2" });
  let end = 0;
  for (const { dtype, shape, data_offsets: offsets } of Object.values(tensors)) {
    const width = dtype === "F64" ? 8 : 4;
    expect((8 + length + end) % width).toBe(0);
    expect(offsets).toEqual([end, (end += shape.reduce((a, b) => a * b, width))]);
  }
  expect(8 + length + end).toBe(bytes.length);
});

test("metadata and diagnostics come back, from any view of the bytes", () => {
  const unaligned = Buffer.concat([Buffer.of(1), bytes]).subarray(1);
  expect(readMetadata(unaligned)).toEqual({ note: "né" });
  expect(readMetadata(save(posterior))).toBeUndefined();
  expect(load(unaligned).diagnostics).toEqual(posterior.diagnostics);
  expect(load(bytes.buffer).method).toBe("ensemble");
});

test("every truncation is refused as one", () => {
  for (let length = 0; length < bytes.length; length += 7)
    expect(() => load(bytes.subarray(0, length))).toThrow(/truncated/);
});

test.each([
  ["a CSV file", Buffer.from("alpha,beta\n1,2\n"), /not a safetensors file/],
  [
    "another program's weights",
    edited((file) => (file.metadata = { format: "pt" })),
    /not an fsvi model/,
  ],
  ["a later version", edited((file) => (file.metadata.version = "3")), /version 3.*Upgrade/],
  [
    "a missing tensor",
    edited((file) => file.tensors.delete("inputs.scale")),
    /inputs.scale is missing/,
  ],
  [
    "weights of another network",
    edited((file) => (file.metadata.model = file.metadata.model.replace("[3]", "[4]"))),
    /dense0.weight is float32\[2,2,3\], not float32\[2,2,4\]/,
  ],
  ...[
    ["gp", "exact-gp", /Import exactGp from @fsvi\/gp.*methods: \[exactGp\]/],
    ["sampled-laplace", "tangent-samples", /Import sampledLaplace from @fsvi\/laplace/],
    ["my-method", "mine", /"my-method" model.*methods: \[myMethod\]/],
  ].map(([method, type, message]) => [
    `a model of ${method}, without its method,`,
    edited(({ metadata }) => {
      metadata.model = metadata.model.replace("ensemble", method).replace("weight-samples", type);
    }),
    message,
  ]),
  ["a path", "model.safetensors", /from its bytes, not from a string/],
])("%s is refused", (_, file, message) => {
  expect(() => load(file)).toThrow(ModelFileError);
  expect(() => load(file)).toThrow(message);
});

test("a changed byte gives a model or a ModelFileError, and nothing else", () => {
  check(
    fc.property(fc.noBias(fc.nat(bytes.length - 1)), fc.noBias(fc.nat(127)), (at, value) => {
      try {
        return load(bytes.with(at, value)).task === "regression";
      } catch (error) {
        return error instanceof ModelFileError;
      }
    }),
    1000,
  );
});

test("saving what is not a posterior says so", () => {
  expect(() => save(Promise.resolve(posterior))).toThrow(/Was fit awaited/);
});
