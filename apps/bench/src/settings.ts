// Turns --set key=value into a method's options. The method's own schema then validates them.
import { type MethodFactory, OptionError, type TrainedNetwork } from "@fsvi/model";
import type { OptionAlias } from "@fsvi/model/authoring";

interface Configured {
  readonly options: Readonly<Record<string, unknown>>;
}

/** The factory of a method or of a learner. */
export interface Factory<Instance extends Configured = Configured> {
  (options?: never): Instance;
  readonly definition: Omit<MethodFactory["definition"], "fit" | "format">;
}

export interface Setting {
  readonly path: readonly string[];
  readonly value: unknown;
}

/** Reads JSON, or a list of numbers separated by commas. Anything else stays text. */
function parseValue(text: string): unknown {
  try {
    return JSON.parse(/^[\d.e+-]+(,[\d.e+-]+)+$/.test(text) ? `[${text}]` : text);
  } catch {
    return text.trim() && Number.isFinite(Number(text)) ? Number(text) : text;
  }
}

export function parseSetting(text: string): Setting {
  const match = /^([\w-]+(?:\.[\w-]+)*)=(.*)$/s.exec(text);
  if (!match) throw new OptionError(`--set takes key=value, such as steps=500, not "${text}".`);
  return { path: match[1].split("."), value: parseValue(match[2]) };
}

/**
 * A copy with the value at a path replaced. A part given by name, as `"student-t"`, becomes `{
 * type: name }`.
 */
function withValue(options: unknown, [key, ...rest]: readonly string[], value: unknown): unknown {
  if (key === undefined) return value;
  if (Array.isArray(options) && /^\d+$/.test(key) && Object.hasOwn(options, key))
    return options.with(Number(key), withValue(options[Number(key)], rest, value));
  const fields = (
    typeof options === "string" ? { type: options } : { ...(options as object) }
  ) as Record<string, unknown>;
  return {
    ...fields,
    [key]: withValue(Object.hasOwn(fields, key) ? fields[key] : undefined, rest, value),
  };
}

export const withSettings = (options: unknown, settings: readonly Setting[]): unknown =>
  settings.reduce((changed, { path, value }) => withValue(changed, path, value), options);

/** What selects a method's presets: image inputs, or a trained network to start from. */
export interface PresetContext {
  readonly images?: boolean;
  readonly trained?: TrainedNetwork;
}

const getAlias = (field?: { meta?(): { alias?: OptionAlias } | undefined }) =>
  field?.meta?.()?.alias;

/** Settings change the defaults, so that `network.hidden=[20]` keeps the method's own activation. */
export function configure<Instance extends Configured>(
  factory: Factory<Instance>,
  settings: readonly Setting[],
  { images, trained }: PresetContext = {},
): Instance {
  const { name, presets, schema } = factory.definition;
  if (trained && !Object.hasOwn(schema.shape, "network"))
    throw new OptionError(`--from needs a method with a network, and ${name} has none.`);
  if (trained && settings.some(({ path }) => path[0] === "network"))
    throw new OptionError("--from gives the network, so --set cannot change it.");
  const imagePreset = images ? presets?.images : undefined;
  const trainedPreset = trained ? presets?.trained : undefined;
  const isPaper = settings.findLast(({ path }) => path[0] === "preset")?.value === "paper";
  const paperPreset = isPaper && { ...presets?.paper, ...(images && presets?.paperImages) };
  const base = factory({ ...imagePreset, ...paperPreset, ...trainedPreset } as never);
  // An alias sets another option, whose default must then make way.
  const replaced = settings.map(({ path }) => getAlias(schema.shape[path[0]])?.of);
  const defaults = Object.entries(base.options).filter(([option]) => !replaced.includes(option));
  const options = withSettings(JSON.parse(JSON.stringify(Object.fromEntries(defaults))), settings);
  return factory((trained ? { ...(options as object), network: trained } : options) as never);
}

/** Each setting goes to the method that it starts with, or else to all that have such an option. */
export function configureAll<Instance extends Configured>(
  factories: readonly Factory<Instance>[],
  settings: readonly Setting[],
  context?: PresetContext,
): Instance[] {
  const routeSetting = ({ definition }: Factory, { path, value }: Setting): Setting[] => {
    if (path[0] === definition.name && path.length > 1) return [{ path: path.slice(1), value }];
    return Object.hasOwn(definition.schema.shape, path[0]) ? [{ path, value }] : [];
  };
  const unused = settings.find((setting) =>
    factories.every((factory) => routeSetting(factory, setting).length === 0),
  );
  if (unused)
    throw new OptionError(
      `--set: none of the chosen methods has the option "${unused.path.join(".")}".`,
    );
  return factories.map((factory) =>
    configure(
      factory,
      settings.flatMap((setting) => routeSetting(factory, setting)),
      context,
    ),
  );
}
