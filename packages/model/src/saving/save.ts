import { cast, type Tensor, treeMap } from "@fsvi/tensor-core";
import { modelOf } from "../contract/fitted";
import type { Posterior } from "../contract/posterior";
import { OptionError } from "../errors";
import type { Json } from "../options/parse";
import { FORMAT, VERSION } from "./format";
import { writeSafetensors } from "./safetensors";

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
  const {
    method,
    likelihood,
    likelihoodParams,
    diagnostics,
    units: { inputShape, inputs, targets, classes },
  } = model;
  const { type, config, tensors } = model.representation.store();

  const under = (prefix: string, group: object) =>
    Object.entries(group).map(([name, x]): [string, Tensor] => [`${prefix}.${name}`, x]);
  const manifest = {
    method,
    inputShape,
    outputs: targets.scale.size,
    classes,
    // Outliers are training data, which prediction does not need.
    likelihood: { ...likelihood.toJSON(), outliers: undefined },
    representation: { type, config },
    diagnostics,
  };
  return writeSafetensors({
    metadata: {
      format: FORMAT,
      version: String(VERSION),
      model: JSON.stringify(manifest),
      ...(metadata !== undefined && { user: JSON.stringify(metadata) }),
    },
    tensors: new Map([
      ...under("inputs", inputs),
      ...under("targets", targets),
      ...under(
        "likelihood",
        treeMap((leaf) => cast(leaf, "float64"), likelihoodParams),
      ),
      ...under("representation", tensors),
    ]),
  });
}
