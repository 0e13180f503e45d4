import { z } from "zod";
import { OptionError } from "../errors";

/** A value that survives `JSON.stringify`. */
export type Json =
  null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json | undefined };

/** In a field's `.meta({ alias })`: the field sets another option, under whose name the value is kept. */
export interface OptionAlias {
  /** The option that it sets. */
  readonly of: string;
  /** From this field's value to that option's. Defaults to the identity. */
  convert?(value: never): unknown;
}

function describeIssue(issue: z.core.$ZodIssue, schema: z.ZodType): string {
  const path = issue.path.join(".");
  if (issue.code !== "unrecognized_keys")
    return path ? `option "${path}": ${issue.message}` : issue.message;

  const prefix = path ? `${path}.` : "";
  const unknown = issue.keys.map((key) => `"${prefix}${key}"`).join(", ");
  if (path || !(schema instanceof z.ZodObject)) return `unknown option ${unknown}`;
  const known = Object.keys(schema.shape).join(", ") || "none";
  return `unknown option ${unknown}. Its options are: ${known}`;
}

function validate<S extends z.ZodType>(owner: string, schema: S, options: unknown): z.output<S> {
  const result = schema.safeParse(options);
  if (result.success) return result.data;
  const problems = result.error.issues.map((issue) => describeIssue(issue, schema));
  throw new OptionError(`${owner}: ${problems.join("; ")}.`);
}

/** Replaces each alias among the options by the option that it sets. */
function resolveAliases(owner: string, schema: z.ZodType, options: unknown): unknown {
  if (!(schema instanceof z.ZodObject)) return options;
  let resolved = options as Record<string, unknown>;
  for (const [name, field] of Object.entries<z.ZodType>(schema.shape)) {
    const alias = resolved[name] === undefined ? undefined : (field.meta()?.alias as OptionAlias);
    if (!alias) continue;
    if (resolved[alias.of] !== undefined)
      throw new OptionError(`${owner}: ${name} and ${alias.of} set the same thing. Give only one.`);

    const { [name]: given, ...others } = resolved;
    const value = validate(owner, z.object({ [name]: field }), { [name]: given })[name];
    resolved = { ...others, [alias.of]: alias.convert ? alias.convert(value as never) : value };
  }
  return resolved;
}

/**
 * Checks options against a Zod schema and fills in their defaults.
 *
 * @param owner - Starts the message of any error, such as the name of the function.
 * @param presets - Take the place of the schema's defaults.
 * @throws `OptionError` naming each option that is unknown or wrong.
 */
export function parseOptions<S extends z.ZodType>(
  owner: string,
  schema: S,
  options: unknown,
  presets?: object,
): z.output<S> {
  const resolved = resolveAliases(owner, schema, options ?? {});
  if (!presets) return validate(owner, schema, resolved);
  const given = Object.entries(resolved as object).filter(([, value]) => value !== undefined);
  return validate(owner, schema, { ...presets, ...Object.fromEntries(given) });
}
