import { z } from "zod";
import { OptionError } from "../errors";

/** A value that survives `JSON.stringify`. */
export type Json =
  null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json | undefined };

export const positive = z.number().positive();
export const count = z.int().positive();

function explain(issue: z.core.$ZodIssue, schema: z.ZodType): string {
  const path = issue.path.join(".");
  if (issue.code !== "unrecognized_keys")
    return path ? `option "${path}": ${issue.message}` : issue.message;
  const unknown = issue.keys.map((key) => `"${path ? `${path}.` : ""}${key}"`).join(", ");
  if (path || !(schema instanceof z.ZodObject)) return `unknown option ${unknown}`;
  return `unknown option ${unknown}. Its options are: ${Object.keys(schema.shape).join(", ") || "none"}`;
}

/** Validates options and fills in their defaults. `owner` starts the message of any error. */
export function parseOptions<S extends z.ZodType>(
  owner: string,
  schema: S,
  options: unknown,
): z.output<S> {
  const result = schema.safeParse(options ?? {});
  if (result.success) return result.data;
  throw new OptionError(
    `${owner}: ${result.error.issues.map((issue) => explain(issue, schema)).join("; ")}.`,
  );
}
