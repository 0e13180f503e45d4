import { z } from "zod";

/** An option that is one of several `{ type, ...options }`, or just its type. */
export function variant<Schema extends z.ZodType<{ type: string }, { type: string }>>(
  schema: Schema,
): z.ZodType<z.output<Schema>, z.input<Schema> | z.output<Schema>["type"]> {
  return z.preprocess(
    (value) => (typeof value === "string" ? { type: value } : value),
    schema,
  ) as never;
}
