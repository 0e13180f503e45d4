import { type Encoder, parseEncoder } from "@fsvi/bench";
import { readBytes, writeAtomically } from "@fsvi/bench/node";
import { load, ModelFileError, type Posterior, readMetadata, save } from "@fsvi/model";
import { factories } from "./registry";

/** A posterior with the encoder that feeds it from a table. */
export interface TableModel {
  readonly posterior: Posterior;
  readonly encoder: Encoder;
}

export function writeModel(path: string, { posterior, encoder }: TableModel): Promise<void> {
  return writeAtomically(path, save(posterior, { metadata: { encoder } }));
}

export async function readModel(path: string): Promise<TableModel> {
  const bytes = await readBytes(path);
  try {
    const { encoder } = Object(readMetadata(bytes)) as { encoder?: unknown };
    if (!encoder)
      throw new ModelFileError(
        "This model does not say which columns it reads. Open it with load(), or make it with `fsvi fit`.",
      );
    return { posterior: load(bytes, { methods: factories }), encoder: parseEncoder(encoder) };
  } catch (cause) {
    throw cause instanceof ModelFileError
      ? new ModelFileError(`${path}: ${cause.message}`, { cause })
      : cause;
  }
}
