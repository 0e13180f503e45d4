// Reads the Zod schemas of methods and learners. The hover text and the compatibility guard both use it.

/** The exports of a module that make a method or a learner, as `[name, factory]`. */
export const listFactories = (module) =>
  Object.entries(module).filter(([, value]) => value?.definition?.schema);

/** The schemas that a wrapper or a union hands its input to. */
function listInnerSchemas({ def }) {
  if (def.type === "union") return def.options;
  if (def.type === "lazy") return [def.getter()];
  // A pipe may expand a shorthand, such as "kronecker", into the object that its second half checks.
  if (def.type === "pipe") return [def.in, def.out];
  return def.innerType ? [def.innerType] : [];
}

/** A schema and all that it wraps, outermost first. It does not enter arrays or objects. */
export const unwrap = (schema) => [schema, ...listInnerSchemas(schema).flatMap(unwrap)];

/** The outermost schema that has `key` in its `.meta()`. */
const findSchemaWithMeta = (schema, key) => unwrap(schema).find((inner) => inner.meta()?.[key]);

export const readMeta = (schema, key) => findSchemaWithMeta(schema, key)?.meta()[key];

function listDeclaredLiterals(schema) {
  return unwrap(schema).flatMap(({ def }) => {
    if (def.type === "enum") return Object.values(def.entries);
    return def.type === "literal" ? def.values : [];
  });
}

/** The schemas of the elements of an option that takes an array. */
export const listElementSchemas = (schema) =>
  unwrap(schema).flatMap(({ def }) => (def.type === "array" ? [def.element] : []));

/** The objects that an option takes: the schemas of their fields, and the `type` that tells each from the others. */
export const listVariants = (schema) =>
  unwrap(schema)
    .filter(({ def }) => def.type === "object")
    .map(({ shape }) => ({ shape, types: shape.type ? listDeclaredLiterals(shape.type) : [] }));

/** The literal values that an option takes, such as "full" for `{ type: "full" }`. The names of parts are not among them. */
export function listLiterals(schema) {
  const shorthands = listVariants(schema)
    .flatMap(({ types }) => types)
    .filter((type) => schema.safeParse(type).success);
  return [...new Set([...listDeclaredLiterals(schema), ...shorthands])];
}

/**
 * The parts that an option takes, such as kernels: those that a name alone makes, and those that need options too.
 * Parts of the right kind that this option refuses are left out.
 */
export function listPartNames(schema) {
  const partSchema = findSchemaWithMeta(schema, "partNames");
  if (!partSchema) return { byName: [], withOptions: [] };
  const names = partSchema.meta().partNames();
  const unrefined = partSchema.clone({ ...partSchema.def, checks: [] });
  return {
    byName: names.filter((name) => schema.safeParse(name).success),
    withOptions: names.filter((name) => !unrefined.safeParse(name).success),
  };
}
