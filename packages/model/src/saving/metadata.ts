import type { Json } from "../options/parse";
import { MODEL_FILE } from "./format";
import { checkHeader, openFile, reportDamage } from "./tensor-file";

const LEARNER_FORMAT = "fsvi-learner";

/** Whether a file is for `loadLearner`, and not for `load`. */
export function isLearnerFile(bytes: Uint8Array | ArrayBuffer): boolean {
  return openFile(bytes).metadata.format === LEARNER_FORMAT;
}

/** The metadata that was saved with a posterior or a learner, if any. */
export function readMetadata(bytes: Uint8Array | ArrayBuffer): Json | undefined {
  const { metadata } = openFile(bytes);
  const format = metadata.format === LEARNER_FORMAT ? LEARNER_FORMAT : MODEL_FILE.format;
  checkHeader({ ...MODEL_FILE, format }, metadata);
  if (metadata.user === undefined) return undefined;
  return reportDamage(MODEL_FILE.noun, () => JSON.parse(metadata.user) as Json);
}
