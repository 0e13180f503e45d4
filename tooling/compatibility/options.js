// The part of the surface that the schemas of methods and learners give. After the package and the export,
// a step is an option, a "literal value" or part's name, an object with a given {type}, or [] for an array's elements.
import {
  listElementSchemas,
  listFactories,
  listLiterals,
  listPartNames,
  listVariants,
} from "../config/option-schemas.js";

const leaf = () => new Map();

const listFields = (shape) =>
  Object.entries(shape)
    .filter(([name]) => name !== "type")
    .map(([name, field]) => [name, schemaNode(field)]);

function schemaNode(schema) {
  return () => {
    const { byName, withOptions } = listPartNames(schema);
    const values = [...listLiterals(schema), ...byName, ...withOptions];
    const children = new Map(values.map((value) => [JSON.stringify(value), leaf]));
    for (const { shape, types } of listVariants(schema)) {
      const fields = new Map(listFields(shape));
      for (const type of types) children.set(`{${type}}`, () => fields);
      if (types.length === 0) for (const [name, node] of fields) children.set(name, node);
    }
    for (const element of listElementSchemas(schema))
      if (schemaNode(element)().size > 0) children.set("[]", schemaNode(element));
    return children;
  };
}

/** `modules` maps each package's name to its main entry. */
export function readOptions(modules) {
  const packages = new Map();
  for (const [packageName, module] of modules) {
    const factories = new Map(
      listFactories(module).map(([name, { definition }]) => [name, schemaNode(definition.schema)]),
    );
    if (factories.size > 0) packages.set(packageName, () => factories);
  }
  return () => packages;
}

/** Values to try for an option whose path does not end in one. */
const PROBES = [1, 0.5, true, [1], {}];

/** The options that a path stands for, with `probe` as the value of the last. */
function buildOptions(steps, probe) {
  if (steps.length === 0) return probe;
  const [step, ...rest] = steps;
  if (/^("|true$|false$|-?\d)/.test(step)) return JSON.parse(step);
  const inner = buildOptions(rest, probe);
  if (step === "[]") return [inner];
  if (step.startsWith("{")) return { ...inner, type: step.slice(1, -1) };
  return { [step]: inner };
}

export function acceptsOption(modules, [packageName, exportName, ...steps]) {
  const factory = modules.get(packageName)?.[exportName];
  return PROBES.some((probe) => {
    try {
      factory(buildOptions(steps, probe));
      return true;
    } catch {
      return false;
    }
  });
}
