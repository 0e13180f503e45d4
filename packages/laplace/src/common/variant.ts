// Options that choose one of several variants, each with options of its own.
import { z } from "zod";

/** The schema of one variant, `{ type, ...fields }`. */
export function defineVariant<Type extends string, Fields extends z.ZodRawShape>(
  type: Type,
  description: string,
  fields: Fields,
): z.ZodObject<{ type: z.ZodLiteral<Type> } & Fields, z.core.$strict> {
  return z.strictObject({ type: z.literal(type).describe(description), ...fields });
}

/** An option that takes any of these variants, or just its type as a string. */
export function variantOption<Schema extends z.ZodType<{ type: string }, { type: string }>>(
  variants: Schema,
): z.ZodType<z.output<Schema>, z.input<Schema> | z.output<Schema>["type"]> {
  const expandShorthand = (value: unknown) => (typeof value === "string" ? { type: value } : value);
  return z.preprocess(expandShorthand, variants) as never;
}
