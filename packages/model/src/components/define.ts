import { z } from "zod";
import { OptionError } from "../errors";
import { parseOptions } from "../options/parse";
import { type Component, type ComponentFactory, describeComponent } from "./component";

/** What every definition of a part has. */
export interface BaseDefinition<Schema extends z.ZodObject> {
  /** Its name in saved files and in messages. */
  readonly type: string;
  /** Its options, which must be JSON or other parts. Defaults to none. */
  readonly schema?: Schema;
}

/** What {@link defineComponent} takes. */
export interface ComponentDefinition<
  Kind extends string,
  Schema extends z.ZodObject,
  Members extends object,
> extends BaseDefinition<Schema> {
  /** The family that it belongs to, such as `"optimizer"` or `"network"`. */
  readonly kind: Kind;
  /**
   * All that the family's interface asks for.
   *
   * @param identity - The part's `kind` and `toJSON`, for a part that must refer to itself.
   */
  create(options: z.output<Schema>, identity: Component<Kind>): Members;
}

/** The schema of a part without options. */
export type NoOptions = z.ZodObject<Record<never, never>, z.core.$strict>;

/** The options that a schema takes, as a type to which others can be joined even if it has none. */
export type SchemaOptions<Schema extends z.ZodObject> = keyof Schema["shape"] extends never
  ? unknown
  : z.input<Schema>;

/** Checks the names that a definition chooses, since they share one JSON object with `type`. */
export function checkDefinition(type: string, optionNames: readonly string[]): void {
  if (typeof type !== "string" || type === "")
    throw new OptionError('A definition needs a type, such as "my-kernel".');
  const reserved = optionNames.find((name) => name === "type" || name === "custom");
  if (reserved) throw new OptionError(`${type} cannot have an option named "${reserved}".`);
}

/**
 * Makes the factory of a part of any kind. The parts that it makes check their options, are saved
 * with a model, and are rebuilt by `load` when it is given the factory.
 */
export function defineComponent<
  Kind extends string,
  Members extends object,
  Schema extends z.ZodObject = NoOptions,
>(
  definition: ComponentDefinition<Kind, Schema, Members>,
): ComponentFactory<z.input<Schema>, Members & Component<Kind>> {
  const { kind, type } = definition;
  const schema = (definition.schema ?? z.object({})).strict();
  checkDefinition(type, Object.keys(schema.shape));

  const create = (given?: z.input<Schema>): Members & Component<Kind> => {
    const options = parseOptions(type, schema, given) as z.output<Schema>;
    const identity = describeComponent(kind, type, options, factory);
    // An option that JSON would lose is refused now, and not after a fit.
    identity.toJSON();
    return { ...definition.create(options, identity), ...identity };
  };
  const factory = Object.assign(create, { definition: { kind, type } });
  return factory;
}
