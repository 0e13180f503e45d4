// A versioned safetensors file, read so that whatever is wrong with it is a ModelFileError.
import { DeviceError, min, type Shape, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { checkParts, type ProvidedPart, provideParts } from "../components/provided";
import type { Scaling } from "../data/scaling";
import { ModelFileError } from "../errors";
import { readSafetensors, writeSafetensors } from "./safetensors";

/** What tells one kind of file from another. */
export interface FileKind {
  /** Written to its metadata, such as `fsvi-learner`. */
  readonly format: string;
  /** The version that is written, and the latest that is read. */
  readonly version: number;
  /** What messages call it, such as `learner`. */
  readonly noun: string;
}

/** The tensors of a file that is being read. */
export interface TensorReader {
  /** All of them by name, unchecked. */
  readonly tensors: ReadonlyMap<string, Tensor>;
  /** One of them. It must exist, be finite, and have this shape and dtype. */
  tensor(name: string, shape: Shape, dtype: Tensor["dtype"]): Tensor;
  /** A scaling that was stored by `nameTensors(name, scaling)`. */
  scaling(name: string, shape: Shape): Scaling;
}

/** Writes and reads files of one kind. */
export interface TensorFile {
  /** The bytes of a file with these strings and tensors. */
  write(metadata: Record<string, string>, tensors: Iterable<[string, Tensor]>): Uint8Array;
  /**
   * Opens a file for `restore`, which must be synchronous. Whatever that throws is reported as damage.
   *
   * @param parts - The user's own, for any description that `restore` parses.
   * @throws `ModelFileError` if the file is truncated, damaged, foreign or from a later release.
   */
  read<Result>(
    bytes: Uint8Array | ArrayBuffer,
    restore: (metadata: Readonly<Record<string, string>>, reader: TensorReader) => Result,
    parts?: readonly ProvidedPart[],
  ): Result;
}

/** What to do with a file of ours that was given to the wrong function. */
const OPENING_HINTS = new Map([
  ["fsvi", "a posterior. Open it with load"],
  ["fsvi-learner", "a learner. Open it with loadLearner, from @fsvi/continual"],
  ["fsvi-chains", "a checkpoint of chains. Give it to a sampler as resume"],
]);

export function openFile(bytes: Uint8Array | ArrayBuffer): ReturnType<typeof readSafetensors> {
  if (typeof bytes?.byteLength !== "number")
    throw new ModelFileError(`A model is read from its bytes, not from a ${typeof bytes}.`);
  return readSafetensors(ArrayBuffer.isView(bytes) ? bytes : new Uint8Array(bytes));
}

export function checkHeader(kind: FileKind, metadata: Readonly<Record<string, string>>): void {
  const { format, version } = metadata;
  if (format !== kind.format) {
    const hint = OPENING_HINTS.get(format);
    throw new ModelFileError(
      hint
        ? `This file is not a ${kind.noun}: it holds ${hint}.`
        : `This is a safetensors file, but not an fsvi ${kind.noun}.`,
    );
  }
  if (!/^[1-9]\d*$/.test(version) || Number(version) > kind.version) {
    throw new ModelFileError(
      `The ${kind.noun} has format version ${version}, and this release reads up to ${kind.version}. Upgrade fsvi.`,
    );
  }
}

export function reportDamage<Result>(noun: string, read: () => Result): Result {
  try {
    return read();
  } catch (cause) {
    if (cause instanceof ModelFileError || cause instanceof DeviceError) throw cause;
    const detail =
      cause instanceof z.ZodError
        ? `${cause.issues[0].path.join(".")}: ${cause.issues[0].message}`
        : (cause as Error).message;
    throw new ModelFileError(`The ${noun} file is damaged: ${detail.replace(/\.$/, "")}.`, {
      cause,
    });
  }
}

export function createTensorReader(tensors: ReadonlyMap<string, Tensor>): TensorReader {
  const tensor: TensorReader["tensor"] = (name, shape, dtype) => {
    const x = tensors.get(name);
    if (!x) throw new Error(`the tensor ${name} is missing`);
    if (`${x.dtype}${x.shape}` !== `${dtype}${shape}`)
      throw new Error(`${name} is ${x.dtype}[${x.shape}], not ${dtype}[${shape}]`);
    if (!x.data().every(Number.isFinite)) throw new Error(`${name} is not finite`);
    return x;
  };
  return {
    tensors,
    tensor,
    scaling(name, shape) {
      const center = tensor(`${name}.center`, shape, "float64");
      const scale = tensor(`${name}.scale`, shape, "float64");
      if (min(scale).item() <= 0) throw new Error(`${name}.scale is not positive`);
      return { center, scale };
    },
  };
}

/** A kind of file for state that is no posterior, such as a learner's or a sampler's. It is safetensors, with a version. */
export function defineTensorFile(kind: FileKind): TensorFile {
  return {
    write: (metadata, tensors) =>
      writeSafetensors({
        metadata: { format: kind.format, version: String(kind.version), ...metadata },
        tensors: new Map(tensors),
      }),
    read(bytes, restore, parts = []) {
      checkParts(parts);
      const { metadata, readTensors } = openFile(bytes);
      checkHeader(kind, metadata);
      return reportDamage(kind.noun, () =>
        provideParts(parts, () => restore(metadata, createTensorReader(readTensors()))),
      );
    },
  };
}
