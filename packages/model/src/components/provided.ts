// The user's own parts, while a file is being read.
import { ModelFileError, OptionError } from "../errors";
import {
  type Component,
  type ComponentFactory,
  type Description,
  getRecipe,
  isComponent,
} from "./component";

/** A factory from `@fsvi/model/authoring`, or a part that one made. */
export type ProvidedPart = ComponentFactory | Component<string>;

// Descriptions are read deep inside schemas, which Zod gives no context. Reading is synchronous, so
// the parts are kept here for just that long, where every copy of this package can find them.
const PROVIDED = Symbol.for("fsvi.providedParts");
const scope = globalThis as { [PROVIDED]?: readonly ProvidedPart[] };

function isFactory(value: unknown): value is ComponentFactory {
  return typeof value === "function" && "kind" in Object((value as ComponentFactory).definition);
}

/** The parts in a tree of options, with the parts inside those. */
export function collectParts(options: unknown): ProvidedPart[] {
  if (isFactory(options)) return [options];
  if (isComponent(options)) {
    const recipe = getRecipe(options);
    if (!recipe) return [options];
    const innerParts = collectParts(recipe.options);
    return recipe.factory ? [recipe.factory, ...innerParts] : innerParts;
  }
  const isContainer = Array.isArray(options) || Object(options).constructor === Object;
  return options && isContainer ? Object.values(options).flatMap(collectParts) : [];
}

export function checkParts(parts: readonly ProvidedPart[]): void {
  if (!Array.isArray(parts)) throw new OptionError("parts must be a list.");
  const position = parts.findIndex((part) => !isFactory(part) && !isComponent(part));
  if (position < 0) return;
  throw new OptionError(
    `parts[${position}] is neither a part nor a factory from @fsvi/model/authoring. A method belongs in methods.`,
  );
}

/** Runs `read` with these parts on offer to every description that it meets. */
export function provideParts<Result>(parts: readonly ProvidedPart[], read: () => Result): Result {
  const outer = scope[PROVIDED];
  scope[PROVIDED] = collectParts(parts);
  try {
    return read();
  } finally {
    scope[PROVIDED] = outer;
  }
}

export const isReadingFile = (): boolean => scope[PROVIDED] !== undefined;

/** Rebuilds a part that is not built in, from the ones that the user passed. */
export function rebuildProvidedPart(kind: string, description: Description): Component<string> {
  const { type, custom, ...options } = description;
  const provided = scope[PROVIDED] ?? [];
  const factory = provided
    .filter(isFactory)
    .find(({ definition }) => definition.kind === kind && definition.type === type);
  if (factory) {
    try {
      return factory(options as never);
    } catch (cause) {
      if (!(cause instanceof OptionError)) throw cause;
      throw new ModelFileError(
        `The ${kind} "${type}" that was passed does not take the options in this file. ${cause.message}`,
        { cause },
      );
    }
  }

  // A part that was written as a plain object cannot be rebuilt, so it must be the saved one itself.
  const namesakes = provided
    .filter(isComponent)
    .filter((part) => part.kind === kind && part.toJSON().type === type);
  const saved = JSON.stringify(description);
  const samePart = namesakes.find((part) => JSON.stringify(part) === saved);
  if (samePart) return samePart;
  throw new ModelFileError(
    namesakes.length > 0
      ? `This file needs the ${kind} ${saved}, but the one passed is ${JSON.stringify(namesakes[0])}. Pass a factory from @fsvi/model/authoring, which can rebuild any.`
      : `This file needs the ${kind} "${type}", which is not built in. Pass it when loading, as in { parts: [${toIdentifier(type)}] }.`,
  );
}

/** From `student-t` to `studentT`. */
export function toIdentifier(name: string): string {
  return name.replaceAll(/[^a-z\d]+(.?)/gi, (_, letter: string) => letter.toUpperCase());
}
