import { OptionError } from "../errors";
import type { Json } from "../options/parse";

/** A part as plain data: its type, and the options of the function that makes it. */
export interface Description {
  readonly type: string;
  readonly [option: string]: Json | undefined;
}

/**
 * A part of a method, such as a network or kernel. An option that takes one also takes its
 * {@link Description} or just its type, which is how command lines and saved models name parts.
 */
export interface Component<Kind extends string> {
  /** The family that it belongs to. */
  readonly kind: Kind;
  /** What rebuilds it. */
  toJSON(): Description;
}

/** Makes parts of one type from options. Given to `load`, it rebuilds those that a file describes. */
export interface ComponentFactory<Options = never, Part = Component<string>> {
  (options?: Options): Part;
  /** What it makes. */
  readonly definition: { readonly kind: string; readonly type: string };
}

/** How a part was made, which lets `load` find the user's own parts inside others. */
interface Recipe {
  readonly options: object;
  readonly factory?: ComponentFactory;
}

// Registered, so that all copies of this package agree on it. It is kept on toJSON, so that an
// object which spreads a part keeps the recipe exactly as long as it keeps the description.
const RECIPE = Symbol.for("fsvi.recipe");

export function isComponent(value: unknown): value is Component<string> {
  const { kind, toJSON } = Object(value) as Partial<Component<string>>;
  return typeof kind === "string" && typeof toJSON === "function";
}

export function getRecipe(part: Component<string>): Recipe | undefined {
  return (part.toJSON as { [RECIPE]?: Recipe })[RECIPE];
}

/** JSON drops or changes these without a word, and the part would then load as another. */
function refuseLossyValues(type: string): (name: string, value: unknown) => unknown {
  return (name, value) => {
    const isLossy =
      typeof value === "function" ||
      (typeof value === "number" && !Number.isFinite(value)) ||
      value instanceof Map ||
      value instanceof Set ||
      ArrayBuffer.isView(value);
    if (!isLossy) return value;
    throw new OptionError(`${type} could not be saved, because its option "${name}" is not JSON.`);
  };
}

/**
 * The `kind` and `toJSON` of a part, to spread into it. A part of your own is better made by
 * {@link defineComponent}, which calls this.
 *
 * @param options - Read at each call of `toJSON`. They may hold other parts.
 * @param factory - If the part is not in its kind's table: what makes it. Its description then has
 * `custom: true`, so that no built-in part of the same name can be taken for it.
 */
export function describeComponent<Kind extends string>(
  kind: Kind,
  type: string,
  options: object,
  factory?: ComponentFactory,
): Component<Kind> {
  const toJSON = (): Description => {
    const text = factory
      ? JSON.stringify({ type, custom: true, ...options }, refuseLossyValues(type))
      : JSON.stringify({ type, ...options });
    return JSON.parse(text) as Description;
  };
  return { kind, toJSON: Object.assign(toJSON, { [RECIPE]: { options, factory } }) };
}
