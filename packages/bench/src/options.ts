// Option schemas that several functions share.
import { parseOptions } from "@fsvi/model/internal";
import { z } from "zod";

export const seedField = z.int().default(0);

const seedSchema = z.strictObject({ seed: seedField });

/** Checks the options of a function whose only option is `seed`. */
export function parseSeedOption(owner: string, options?: { seed?: number }): number {
  return parseOptions(owner, seedSchema, options).seed;
}

/** The options of a protocol that fits many times. They are checked at once, so that no method is blamed for them. */
export const protocolFields = {
  seed: seedField,
  signal: z
    .custom<AbortSignal>((value) => Object(value).throwIfAborted, "expected an AbortSignal")
    .optional(),
  onProgress: z.custom((value) => typeof value === "function", "expected a function").optional(),
};
