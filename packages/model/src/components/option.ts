import { z } from "zod";
import { ModelFileError, OptionError } from "../errors";
import { type Component, type Description, isComponent } from "./component";
import {
  checkParts,
  isReadingFile,
  type ProvidedPart,
  provideParts,
  rebuildProvidedPart,
} from "./provided";

/** The schema of an option that takes a part of one kind. */
export type ComponentSchema<Part> = z.ZodType<Part, Part | Description | string>;

function describeMistake(value: unknown, fields: Record<string, unknown>): string {
  if (typeof value === "function") return "a function that was not called";
  if (fields.kind) return `a ${fields.kind}`;
  if (fields.custom) return `the description of the custom "${fields.type}". Pass the part itself`;
  return JSON.stringify(fields.type ?? value);
}

/**
 * The schema of an option that takes a part of one kind: the part itself, its description, or its type.
 *
 * @param getBuiltIns - The factories of that kind, by type. It is a function so that parts which
 * hold parts can refer to their own schema.
 */
export function componentOption<Part extends Component<string>>(
  kind: Part["kind"],
  getBuiltIns: () => Record<string, (options: never) => Part>,
): ComponentSchema<Part> {
  function build(value: unknown): Part {
    if (isComponent(value) && value.kind === kind) return value as Part;

    const fields: Record<string, unknown> =
      typeof value === "string" ? { type: value } : Object(value);
    const { type, ...options } = fields;
    const builtIns = getBuiltIns();
    if (typeof type === "string") {
      if (Object.hasOwn(builtIns, type) && !fields.custom) return builtIns[type](options as never);
      if (isReadingFile()) return rebuildProvidedPart(kind, fields as Description) as Part;
    }
    const names = Object.keys(builtIns).join(", ") || "from @fsvi/model/authoring";
    throw new OptionError(`expected a ${kind} (${names}), not ${describeMistake(value, fields)}`);
  }

  return z
    .custom<Part | Description | string>()
    .transform((value, context) => {
      try {
        return build(value);
      } catch (error) {
        if (!(error instanceof OptionError)) throw error;
        context.addIssue(error.message.replace(/\.$/, ""));
        return z.NEVER;
      }
    })
    .meta({ partNames: () => Object.keys(getBuiltIns()) });
}

/**
 * Rebuilds a part from its saved description, for a file that holds a part alone.
 *
 * @param parts - The user's own, as `load` takes them.
 * @throws `ModelFileError` if the description is damaged, or needs a part that was not passed.
 */
export function rebuildComponent<Part extends Component<string>>(
  schema: ComponentSchema<Part>,
  description: unknown,
  parts: readonly ProvidedPart[] = [],
): Part {
  checkParts(parts);
  const result = provideParts(parts, () => schema.safeParse(description));
  if (result.success) return result.data;
  throw new ModelFileError(`The saved part is damaged: ${result.error.issues[0].message}.`);
}
