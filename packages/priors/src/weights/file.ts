// Version 1 of the weight prior file, which the manual documents under "The model file".
import { type LoadOptions, ModelFileError, type ProvidedPart, type WeightPrior } from "@fsvi/model";
import { parseOptions, rebuildComponent } from "@fsvi/model/authoring";
import { z } from "zod";
import { weightPriorSchema } from "./schema";

const FORMAT = "fsvi-weight-prior";
const VERSION = 1;

const loadSchema = z.strictObject({ parts: z.array(z.custom<ProvidedPart>()).optional() });

/** A prior as JSON text, which every later release opens. */
export function saveWeightPrior(prior: WeightPrior): string {
  return JSON.stringify({
    format: FORMAT,
    version: VERSION,
    prior: parseOptions("saveWeightPrior", weightPriorSchema, prior),
  });
}

function parseJson(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text)) as Record<string, unknown>;
  } catch (cause) {
    throw new ModelFileError("This is not a whole fsvi weight prior: it is not JSON.", { cause });
  }
}

/**
 * Opens what {@link saveWeightPrior} wrote.
 *
 * @throws `ModelFileError` if the text is truncated, damaged, foreign or from a later release, or needs a part that was not passed.
 */
export function loadWeightPrior(text: string, options?: Pick<LoadOptions, "parts">): WeightPrior {
  const { parts } = parseOptions("loadWeightPrior", loadSchema, options);
  const { format, version, prior } = parseJson(text);
  if (format !== FORMAT) throw new ModelFileError("This is JSON, but not an fsvi weight prior.");
  if (version !== VERSION)
    throw new ModelFileError(
      `The prior has format version ${version}, and this release reads up to ${VERSION}. Upgrade fsvi.`,
    );
  return rebuildComponent(weightPriorSchema, prior, parts);
}
