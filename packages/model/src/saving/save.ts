import { z } from "zod";
import { getModelParts } from "../contract/create-posterior";
import type { Posterior } from "../contract/posterior";
import { OptionError } from "../errors";
import { type Json, parseOptions } from "../options/parse";
import { MODEL_FILE, PLAIN_MODEL_FILE } from "./format";
import { storeModel } from "./stored-model";
import { defineTensorFile } from "./tensor-file";

/** Options of {@link save}. */
export interface SaveOptions {
  /** Anything of your own to keep with the model. {@link readMetadata} gives it back. Defaults to none. */
  metadata?: Json;
}

const schema = z.strictObject({ metadata: z.unknown().optional() });

/**
 * A posterior as one safetensors file, with all that prediction needs. The same posterior always
 * gives the same bytes, and every later release opens them.
 */
export function save(posterior: Posterior, options?: SaveOptions): Uint8Array {
  const { metadata } = parseOptions("save", schema, options);
  const model = getModelParts(posterior);
  if (!model) throw new OptionError("save needs a posterior from fit or load. Was fit awaited?");
  const { manifest, tensors } = storeModel(model);
  const strings: Record<string, string> = { model: JSON.stringify(manifest) };
  if (metadata !== undefined) strings.user = JSON.stringify(metadata);
  const kind = model.safeguards || model.warp ? MODEL_FILE : PLAIN_MODEL_FILE;
  return defineTensorFile(kind).write(strings, Object.entries(tensors));
}
