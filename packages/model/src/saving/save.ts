import { modelOf } from "../contract/fitted";
import type { Posterior } from "../contract/posterior";
import { OptionError } from "../errors";
import type { Json } from "../options/parse";
import { FORMAT, VERSION } from "./format";
import { writeSafetensors } from "./safetensors";
import { storeModel } from "./stored-model";

/** Options of {@link save}. */
export interface SaveOptions {
  /** Anything of your own to keep with the model. {@link readMetadata} gives it back. */
  metadata?: Json;
}

/**
 * A posterior as one safetensors file, with all that prediction needs. The same posterior always
 * gives the same bytes, and every later release opens them.
 */
export function save(posterior: Posterior, { metadata }: SaveOptions = {}): Uint8Array {
  const model = modelOf(posterior);
  if (!model) throw new OptionError("save needs a posterior from fit or load. Was fit awaited?");
  const { manifest, tensors } = storeModel(model);
  return writeSafetensors({
    metadata: {
      format: FORMAT,
      version: String(VERSION),
      model: JSON.stringify(manifest),
      ...(metadata !== undefined && { user: JSON.stringify(metadata) }),
    },
    tensors,
  });
}
