// The part of the surface that the built declarations give. The steps of a path are:
//
//   name, type:Name   an exported value, or type
//   name              a member
//   "text"            a literal value
//   {name}            the member of a union whose `type` or `kind` is that name
//   (0), ()           a function's first parameter, and its result
//   []                an array's elements
import { join } from "node:path";
import ts from "typescript";

const COMPILER_OPTIONS = {
  strict: true,
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.NodeNext,
  types: [],
  skipLibCheck: true,
};

const CONTAINERS = ["Promise", "AsyncGenerator"];

/** Whether the language or a dependency declares it, so that it is not ours to keep. */
const isForeign = (symbol) =>
  symbol?.declarations?.some((node) => node.getSourceFile().fileName.includes("/node_modules/"));

const splitUnion = (type) => (type.isUnion() ? type.types : [type]);

/** The steps that lead on from one type that is not a union, as `[step, type]`. A literal leads nowhere. */
function listSteps(checker, type) {
  if (type.isStringLiteral()) return [[JSON.stringify(type.value)]];
  if (!(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))) return [];
  if (checker.isArrayType(type)) return [["[]", checker.getTypeArguments(type)[0]]];
  if (CONTAINERS.includes(type.symbol?.name)) return [["()", checker.getTypeArguments(type)[0]]];
  if (checker.isTupleType(type)) return [];
  const members = type
    .getProperties()
    .filter((member) => !isForeign(member) && /^(?!__@)[\w$]+$/.test(member.name))
    .filter((member) => member.name !== "prototype")
    .map((member) => [member.name, checker.getTypeOfSymbol(member)]);
  const calls = [...type.getCallSignatures(), ...type.getConstructSignatures()].flatMap(
    (signature) => [
      ...signature.parameters.map((parameter, i) => [`(${i})`, checker.getTypeOfSymbol(parameter)]),
      ["()", signature.getReturnType()],
    ],
  );
  return [...members, ...calls];
}

/** The step to a member of a tagged union, if the type is one. */
function findVariantStep(checker, type) {
  const tag = type.getProperty("type") ?? type.getProperty("kind");
  const tagType = tag && checker.getTypeOfSymbol(tag);
  return tagType?.isStringLiteral() ? `{${tagType.value}}` : undefined;
}

export function readExports(libraries) {
  const files = new Map(
    libraries.flatMap(({ folder, publicEntries }) =>
      publicEntries.map(({ specifier, file }) => [specifier, join(folder, "dist", `${file}.d.ts`)]),
    ),
  );
  const program = ts.createProgram([...files.values()], COMPILER_OPTIONS);
  const checker = program.getTypeChecker();
  const resolve = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const listExports = (file) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
  const exported = new Set([...files.values()].flatMap(listExports).map(resolve));
  // The compiler forgets the name of a union that it has taken apart, so its members are noted too.
  const exportedVariants = new Set(
    [...exported]
      .filter((symbol) => symbol.flags & ts.SymbolFlags.TypeAlias)
      .flatMap((symbol) => splitUnion(checker.getDeclaredTypeOfSymbol(symbol)))
      .filter((type) => type.flags & ts.TypeFlags.Object),
  );
  const isExported = (type) =>
    exported.has(type.aliasSymbol ?? type.symbol) || exportedVariants.has(type);

  /**
   * The node of all the types that one path leads to. A record stops at an exported type, which has
   * paths of its own, and at a type that contains itself. A check goes on, since a type may have gained a name.
   */
  function typeNode(types, ancestors, isVariant = false) {
    return ({ recording }) => {
      const isRecordedElsewhere = (type) =>
        ancestors.includes(type) || (ancestors.length > 0 && isExported(type));
      const isWanted = (type) => !(recording && isRecordedElsewhere(type));
      const members = types
        .map((type) => type.getNonNullableType())
        .filter(isWanted)
        .flatMap(splitUnion)
        .filter(isWanted);
      const targets = new Map();
      for (const member of members) {
        const variantStep = isVariant ? undefined : findVariantStep(checker, member);
        const variantSteps = variantStep ? [[variantStep, member]] : [];
        const directSteps = listSteps(checker, member);
        // A check takes either route, since a type may have become one of a union.
        let steps = [...variantSteps, ...directSteps];
        if (recording) steps = variantStep && members.length > 1 ? variantSteps : directSteps;
        for (const [step, target] of steps) {
          if (!targets.has(step)) targets.set(step, []);
          if (target) targets.get(step).push(target);
        }
      }
      const children = new Map();
      for (const [step, childTypes] of targets) {
        const child = step.startsWith("{")
          ? typeNode(childTypes, ancestors, true)
          : typeNode(childTypes, [...ancestors, ...members]);
        // A signature is recorded only for the options and literal values in it.
        if (recording && /^[([]/.test(step) && child({ recording }).size === 0) continue;
        children.set(step, child);
      }
      return children;
    };
  }

  function entryNode(file) {
    const children = new Map();
    for (const alias of listExports(file)) {
      const symbol = resolve(alias);
      if (symbol.flags & ts.SymbolFlags.Type)
        children.set(`type:${alias.name}`, typeNode([checker.getDeclaredTypeOfSymbol(symbol)], []));
      if (symbol.flags & ts.SymbolFlags.Value && !isTypeOnly(alias)) {
        const type = checker.getTypeOfSymbol(symbol);
        // A constant whose type is exported, as each method's is, has nothing more to record.
        const ancestors = type.symbol !== symbol && isExported(type) ? [type] : [];
        children.set(alias.name, typeNode([type], ancestors));
      }
    }
    return () => children;
  }

  const entries = new Map([...files].map(([specifier, file]) => [specifier, entryNode(file)]));
  return () => entries;
}

const isTypeOnly = (symbol) => symbol.declarations.some(ts.isTypeOnlyExportDeclaration);
