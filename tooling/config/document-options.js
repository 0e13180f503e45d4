// TypeScript infers a method's options from its schema, and so declares them without comments.
// This writes what the schema says of each option into the built declarations, for editors to show on hover.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import ts from "typescript";
import {
  listElementSchemas,
  listFactories,
  listLiterals,
  listPartNames,
  listVariants,
  readMeta,
} from "./option-schemas.js";

const formatValue = (value) => `\`${JSON.stringify(value)}\``;
const formatValues = (values) => values.map(formatValue).join(", ");

function describeValues(schema) {
  const literals = listLiterals(schema);
  const { byName, withOptions } = listPartNames(schema);
  const sentences = [];
  if (literals.length > 0) sentences.push(`Literal values: ${formatValues(literals)}.`);
  if (byName.length > 0) sentences.push(`By name: ${formatValues(byName)}.`);
  if (withOptions.length > 0)
    sentences.push(`As \`{ type, ...options }\`, also: ${formatValues(withOptions)}.`);
  return sentences.join(" ");
}

function describeDefaults({ table, images, trained }) {
  const sentences = [];
  if (table !== undefined) sentences.push(`${formatValue(table)}.`);
  if (images !== undefined) sentences.push(`For images, ${formatValue(images)}.`);
  if (trained !== undefined) sentences.push(`From a trained network, ${formatValue(trained)}.`);
  return sentences.join(" ");
}

/** The lines of an option's doc comment. All but the description are tags, so that a test can tell when it is missing. */
function describeOption(schema, defaults) {
  const newName = readMeta(schema, "deprecatedFor");
  const tags = {
    remarks: describeValues(schema),
    defaultValue: describeDefaults(defaults),
    deprecated: newName ? `Use \`${newName}\`.` : "",
  };
  const description = readMeta(schema, "description");
  const tagLines = Object.entries(tags)
    .filter(([, text]) => text)
    .map(([tag, text]) => `@${tag} ${text}`);
  return description ? [description, ...tagLines] : tagLines;
}

/** An edit that puts a doc comment above a property, in place of any that it has. */
function writeComment(property, lines) {
  const start = property.getStart(undefined, true);
  const { character } = property.getSourceFile().getLineAndCharacterOfPosition(start);
  const body = lines.map((line) => ` * ${line.replaceAll("*/", "*\\/")}`);
  const text = ["/**", ...body, " */", ""].join(`\n${" ".repeat(character)}`);
  return { start, end: property.getStart(), text };
}

/** The object among those of an option that a type literal declares. */
function findVariant(typeLiteral, schema) {
  const names = typeLiteral.members.map((member) => member.name?.text);
  const declaredType = typeLiteral.members[names.indexOf("type")]?.type.literal?.text;
  return listVariants(schema).find(
    ({ shape, types }) =>
      names.every((name) => name in shape) && (!declaredType || types.includes(declaredType)),
  );
}

/** The edits inside the declared type of one option: comments on nested options, and the names of parts. */
function documentType(node, schema) {
  if (ts.isUnionTypeNode(node)) return node.types.flatMap((type) => documentType(type, schema));
  if (ts.isParenthesizedTypeNode(node) || ts.isTypeOperatorNode(node))
    return documentType(node.type, schema);
  if (ts.isArrayTypeNode(node))
    return listElementSchemas(schema).flatMap((element) => documentType(node.elementType, element));
  if (ts.isTypeLiteralNode(node)) {
    const shape = findVariant(node, schema)?.shape ?? {};
    return documentProperties(node, shape, (name) => ({
      table: shape[name].safeParse(undefined).data,
    }));
  }
  if (node.kind !== ts.SyntaxKind.StringKeyword) return [];
  const names = listPartNames(schema).byName.map((name) => JSON.stringify(name));
  if (names.length === 0) return [];
  // A plain `string` would absorb the names, and editors would not complete them.
  return [{ start: node.getStart(), end: node.end, text: [...names, "(string & {})"].join(" | ") }];
}

function documentProperties(typeLiteral, shape, findDefaults) {
  return typeLiteral.members.flatMap((property) => {
    const name = property.name?.text;
    if (!Object.hasOwn(shape, name)) return [];
    const isTag = name === "type" && ts.isLiteralTypeNode(property.type);
    if (isTag && !readMeta(shape[name], "description")) return [];
    const lines = describeOption(shape[name], findDefaults(name));
    const comments = lines.length > 0 ? [writeComment(property, lines)] : [];
    return [...comments, ...documentType(property.type, shape[name])];
  });
}

/** The edits to `declare const name: MethodFactory<{ ... }>`. */
function documentFactory(declaration, factory) {
  const optionsType = declaration.type?.typeArguments?.[0];
  if (!optionsType) return [];
  const { schema, presets } = factory.definition;
  const defaults = factory().options;
  const parts = ts.isIntersectionTypeNode(optionsType) ? optionsType.types : [optionsType];
  return parts.filter(ts.isTypeLiteralNode).flatMap((typeLiteral) =>
    documentProperties(typeLiteral, schema.shape, (name) => ({
      table: defaults[name],
      images: presets?.images?.[name],
      trained: presets?.trained?.[name],
    })),
  );
}

function documentFile(path, factories) {
  let text = readFileSync(path, "utf8");
  const source = ts.createSourceFile(path, text, ts.ScriptTarget.Latest, true);
  const edits = source.statements
    .filter(ts.isVariableStatement)
    .flatMap((statement) => statement.declarationList.declarations)
    .flatMap((declaration) => {
      // The bundler adds a suffix such as $1 to a name that two modules declare.
      const factory = factories.get(declaration.name.text.replace(/\$\d+$/, ""));
      return factory ? documentFactory(declaration, factory) : [];
    });
  // From the end backwards, so that no edit moves the place of the next.
  for (const edit of edits.sort((a, b) => b.start - a.start))
    text = text.slice(0, edit.start) + edit.text + text.slice(edit.end);
  writeFileSync(path, text);
}

/** Documents the options of each method and learner that `index.js` exports, in all the declarations beside it. */
export async function documentOptions(distFolder) {
  // Defaults may make tensors, while the addon is still being compiled.
  process.env.FSVI_DEVICE = "js";
  const library = await import(pathToFileURL(join(distFolder, "index.js")).href);
  const factories = new Map(listFactories(library));
  if (factories.size === 0) return;
  for (const name of readdirSync(distFolder))
    if (/\.d\.c?ts$/.test(name)) documentFile(join(distFolder, name), factories);
}
