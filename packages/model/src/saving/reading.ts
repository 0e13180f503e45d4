// Opening a file of a model or a learner, so that whatever is wrong with it is a ModelFileError.
import { DeviceError, min, type Shape, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Scaling } from "../data/scaling";
import { ModelFileError } from "../errors";
import type { Json } from "../options/parse";
import type { StoredReader } from "../representations/representation";
import { FORMAT, LEARNER_FORMAT, VERSION } from "./format";
import { readSafetensors } from "./safetensors";

type File = ReturnType<typeof readSafetensors>;

function opened(bytes: Uint8Array | ArrayBuffer): File {
  if (typeof bytes?.byteLength !== "number")
    throw new ModelFileError(`A model is read from its bytes, not from a ${typeof bytes}.`);
  return readSafetensors(ArrayBuffer.isView(bytes) ? bytes : new Uint8Array(bytes));
}

export function formatOf(bytes: Uint8Array | ArrayBuffer): string {
  const { format } = opened(bytes).metadata;
  if (format === FORMAT || format === LEARNER_FORMAT) return format;
  throw new ModelFileError("This is a safetensors file, but not an fsvi model.");
}

export function reading<T>(
  bytes: Uint8Array | ArrayBuffer,
  format: string,
  read: (file: File) => T,
): T {
  if (formatOf(bytes) !== format) {
    throw new ModelFileError(
      format === FORMAT
        ? "This file holds a learner. Open it with loadLearner, from @fsvi/continual."
        : "This file holds a posterior, and not a learner. Open it with load.",
    );
  }
  const file = opened(bytes);
  const { version } = file.metadata;
  if (version !== String(VERSION)) {
    throw new ModelFileError(
      `The model has format version ${version}, and this release reads up to ${VERSION}. Upgrade fsvi.`,
    );
  }
  try {
    return read(file);
  } catch (cause) {
    if (cause instanceof ModelFileError || cause instanceof DeviceError) throw cause;
    const detail =
      cause instanceof z.ZodError
        ? `${cause.issues[0].path.join(".")}: ${cause.issues[0].message}`
        : (cause as Error).message;
    throw new ModelFileError(`The model file is damaged: ${detail.replace(/\.$/, "")}.`, { cause });
  }
}

/** The metadata that was saved with a posterior or a learner, if any. */
export function readMetadata(bytes: Uint8Array | ArrayBuffer): Json | undefined {
  return reading(bytes, formatOf(bytes), ({ metadata: { user } }) =>
    user === undefined ? undefined : (JSON.parse(user) as Json),
  );
}

export function checkedTensors(tensors: ReadonlyMap<string, Tensor>): StoredReader["tensor"] {
  return (name, shape, dtype) => {
    const x = tensors.get(name);
    if (!x) throw new Error(`the tensor ${name} is missing`);
    if (`${x.dtype}${x.shape}` !== `${dtype}${shape}`)
      throw new Error(`${name} is ${x.dtype}[${x.shape}], not ${dtype}[${shape}]`);
    if (!x.data().every(Number.isFinite)) throw new Error(`${name} is not finite`);
    return x;
  };
}

export function readScaling(tensor: StoredReader["tensor"], name: string, shape: Shape): Scaling {
  const [center, scale] = ["center", "scale"].map((part) =>
    tensor(`${name}.${part}`, shape, "float64"),
  );
  if (min(scale).item() <= 0) throw new Error(`${name}.scale is not positive`);
  return { center, scale };
}
