import { type Encoder, parseEncoder } from "@fsvi/bench";
import { readBytes, writeAtomically } from "@fsvi/bench/node";
import { DataError, load, ModelFileError, type Posterior, readMetadata, save } from "@fsvi/model";
import { factories } from "./registry";

/** A posterior with the encoder that feeds it from a table. One that was fitted to images has none. */
export interface SavedModel {
  readonly posterior: Posterior;
  readonly encoder?: Encoder;
}

export function writeModel(path: string, { posterior, encoder }: SavedModel): Promise<void> {
  return writeAtomically(path, save(posterior, { metadata: encoder && { encoder } }));
}

/** What reads a table for the model. */
export function encoderFor({ encoder }: Pick<SavedModel, "encoder">, data: string): Encoder {
  if (encoder) return encoder;
  throw new DataError(
    `The model was fitted to images, but ${data} is neither an idx file nor a set of images.`,
  );
}

export async function readModel(path: string): Promise<SavedModel> {
  const bytes = await readBytes(path);
  try {
    const { encoder } = Object(readMetadata(bytes)) as { encoder?: unknown };
    const posterior = load(bytes, { methods: factories });
    if (!encoder && posterior.inputShape.length === 1)
      throw new ModelFileError(
        "This model does not say which columns it reads. Open it with load(), or make it with `fsvi fit`.",
      );
    return { posterior, encoder: encoder ? parseEncoder(encoder) : undefined };
  } catch (cause) {
    throw cause instanceof ModelFileError
      ? new ModelFileError(`${path}: ${cause.message}`, { cause })
      : cause;
  }
}
