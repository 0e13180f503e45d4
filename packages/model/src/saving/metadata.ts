import type { Json } from "../options/parse";
import { MODEL_FILE } from "./format";
import { checkHeader, openFile, reportDamage } from "./tensor-file";

const LEARNER_FILE = { format: "fsvi-learner", version: 1, noun: "learner" };

/** Whether a file is for `loadLearner`, and not for `load`. */
export function isLearnerFile(bytes: Uint8Array | ArrayBuffer): boolean {
  return openFile(bytes).metadata.format === LEARNER_FILE.format;
}

/** The metadata that was saved with a posterior or a learner, if any. */
export function readMetadata(bytes: Uint8Array | ArrayBuffer): Json | undefined {
  const { metadata } = openFile(bytes);
  checkHeader(metadata.format === LEARNER_FILE.format ? LEARNER_FILE : MODEL_FILE, metadata);
  if (metadata.user === undefined) return undefined;
  return reportDamage(MODEL_FILE.noun, () => JSON.parse(metadata.user) as Json);
}
