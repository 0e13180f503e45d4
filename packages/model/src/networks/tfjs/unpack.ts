// The two forms in which a TensorFlow.js model comes, brought to one.
import { type ForeignTensor, type Tensor, tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { OptionError } from "../../errors";
import { parseOptions } from "../../options/parse";

/** What is read of a `tf.LayersModel`. */
export interface TfjsModel {
  /** Gives its topology. */
  toJSON(unused: null, asText: false): unknown;
  /** Its variables. */
  readonly weights: readonly { readonly originalName: string; read(): ForeignTensor }[];
}

/** A saved Layers model, as `tf.io` hands it over. */
export interface TfjsArtifacts {
  /** As in `model.json`. */
  readonly modelTopology?: unknown;
  /** The `weights` of each group in its manifest, end to end. */
  readonly weightSpecs?: readonly unknown[];
  /** Its weight files, in order. */
  readonly weightData?: ArrayBuffer | Uint8Array | readonly (ArrayBuffer | Uint8Array)[];
}

/** A variable by the end of its name, such as `dense/kernel`. */
export type FindWeight = (name: string) => Tensor;

const specsSchema = z.array(
  z.object({
    name: z.string(),
    shape: z.array(z.int().min(0)),
    dtype: z.literal("float32"),
    quantization: z
      .object({
        dtype: z.enum(["uint8", "uint16", "float16"]),
        scale: z.number().default(1),
        min: z.number().default(0),
      })
      .optional(),
  }),
);

function decodeFloat16(bits: number): number {
  const exponent = (bits >> 10) & 31;
  const fraction = (bits & 1023) / 1024;
  if (exponent === 31) return NaN;
  const size = exponent === 0 ? 2 ** -14 * fraction : 2 ** (exponent - 15) * (1 + fraction);
  return bits >> 15 ? -size : size;
}

const encodings: Record<string, [bytes: number, read: (view: DataView, at: number) => number]> = {
  float32: [4, (view, at) => view.getFloat32(at, true)],
  float16: [2, (view, at) => decodeFloat16(view.getUint16(at, true))],
  uint16: [2, (view, at) => view.getUint16(at, true)],
  uint8: [1, (view, at) => view.getUint8(at)],
};

function joinFiles(weightData: Required<TfjsArtifacts>["weightData"]): DataView {
  const files = [weightData].flat().map((file) => new Uint8Array(file));
  const bytes = new Uint8Array(files.reduce((total, file) => total + file.length, 0));
  let offset = 0;
  for (const file of files) {
    bytes.set(file, offset);
    offset += file.length;
  }
  return new DataView(bytes.buffer);
}

function decodeWeights({ weightSpecs = [], weightData = [] }: TfjsArtifacts): [string, Tensor][] {
  const view = joinFiles(weightData);
  const specs = parseOptions("fromTfjs: the weights' manifest", specsSchema, weightSpecs);
  let end = 0;
  return specs.map(({ name, shape, quantization }) => {
    const { dtype = "float32", scale = 1, min = 0 } = quantization ?? {};
    const [width, read] = encodings[dtype];
    const length = shape.reduce((a, b) => a * b, 1);
    const start = end;
    end += width * length;
    if (end > view.byteLength) {
      throw new OptionError(
        `fromTfjs: the weights end after ${view.byteLength} bytes, within "${name}".`,
      );
    }
    const values = new Float32Array(length).map(
      (_, i) => min + scale * read(view, start + i * width),
    );
    return [name, tensor(values, { shape })];
  });
}

export function unpackModel(model: TfjsModel | TfjsArtifacts): {
  topology: unknown;
  findWeight: FindWeight;
} {
  const given = Object(model) as Partial<TfjsModel & TfjsArtifacts>;
  const isLive = typeof given.toJSON === "function" && Array.isArray(given.weights);
  if (!isLive && !given.modelTopology) {
    throw new OptionError(
      "fromTfjs needs a Layers model, as from tf.sequential, tf.model or an awaited tf.loadLayersModel. A graph model has no layers.",
    );
  }
  const variables = isLive
    ? (model as TfjsModel).weights.map((variable): [string, Tensor] => [
        variable.originalName,
        tensor(variable.read()),
      ])
    : decodeWeights(given);
  return {
    topology: isLive ? (model as TfjsModel).toJSON(null, false) : given.modelTopology,
    findWeight(name) {
      const found = variables.filter(([full]) => `/${full}`.endsWith(`/${name}`));
      if (found.length === 1) return found[0][1];
      throw new OptionError(`fromTfjs: the model has ${found.length} weights named "${name}".`);
    },
  };
}
