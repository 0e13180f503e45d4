// Option schemas that several functions share.
import { commonOptions, parseOptions } from "@fsvi/model/authoring";
import { z } from "zod";

export const seedField = commonOptions.seed;

const seedSchema = z.strictObject({ seed: seedField });

/** Checks the options of a function whose only option is `seed`. */
export function parseSeedOption(owner: string, options?: { seed?: number }): number {
  return parseOptions(owner, seedSchema, options).seed;
}

/** The options of a protocol that fits many times. They are checked at once, so that no method is blamed for them. */
export const protocolFields = {
  seed: seedField,
  signal: commonOptions.signal,
  onProgress: commonOptions.onProgress,
};
