// Asks the language service, as an editor would, about every option of every exported function.
import { join } from "node:path";
import ts from "typescript";
import { describe, expect, test } from "vitest";
import { root } from "../bootstrap/workspace.js";
import { libraries } from "../workspaces.js";

const COMPILER_OPTIONS = {
  strict: true,
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.NodeNext,
  types: [],
  skipLibCheck: true,
};
const CURSOR = "/*cursor*/";
const registry = ts.createDocumentRegistry();

/** A language service for one file that is not on disk. Inside a package, it can import that package by name. */
function openFile(folder, code, extension = "mts") {
  const file = join(folder, `hover.${extension}`);
  const read = (path) => (path === file ? code : ts.sys.readFile(path));
  const host = {
    ...ts.sys,
    useCaseSensitiveFileNames: () => true,
    getCompilationSettings: () => COMPILER_OPTIONS,
    getCurrentDirectory: () => root,
    getDefaultLibFileName: ts.getDefaultLibFilePath,
    getScriptFileNames: () => [file],
    getScriptVersion: (path) => (path === file ? code : "0"),
    getScriptSnapshot: (path) => ts.ScriptSnapshot.fromString(read(path) ?? ""),
  };
  return { file, service: ts.createLanguageService(host, registry) };
}

/** The description and tags shown for the word after each cursor in the code. */
function hover(folder, code, extension) {
  const { file, service } = openFile(folder, code, extension);
  return [...code.matchAll(/\/\*cursor\*\//g)].map(({ index }) => {
    const info = service.getQuickInfoAtPosition(file, index + CURSOR.length + 1);
    const tags = (info?.tags ?? []).map(({ name, text }) => [name, ts.displayPartsToString(text)]);
    return {
      description: ts.displayPartsToString(info?.documentation),
      ...Object.fromEntries(tags),
    };
  });
}

const splitUnion = (type) => (type.isUnion() ? type.types : [type]);
const isOptional = (member) => Boolean(member.flags & ts.SymbolFlags.Optional);
const isPlainObject = (checker, type) =>
  Boolean(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection)) &&
  !checker.isArrayLikeType(type) &&
  type.getCallSignatures().length === 0;

/** Options are a parameter that is called so, or an object of which every member may be left out. */
function isOptionsParameter(checker, parameter) {
  const type = checker.getTypeOfSymbol(parameter).getNonNullableType();
  if (/options|settings/i.test(`${parameter.name} ${type.symbol?.name}`)) return true;
  return isPlainObject(checker, type) && type.getProperties().every(isOptional);
}

/** Each option of a type, nested ones too: its path, and an object literal with the cursor on it. */
function listOptions(checker, optionsType, isNested = false) {
  const objects = splitUnion(optionsType.getNonNullableType())
    .filter((type) => isPlainObject(checker, type))
    // A named type inside the options is a value, such as a kernel, and not more options.
    .filter((type) => !isNested || (!type.aliasSymbol && type.symbol?.name === "__type"));
  return objects.flatMap((type) => {
    const tag = type.getProperty("type") && checker.getTypeOfSymbol(type.getProperty("type"));
    const tagCode = tag?.isStringLiteral() ? `type: "${tag.value}", ` : "";
    const members = type.getProperties().filter(({ name }) => !(tagCode && name === "type"));
    // A tag with several values must be given one, or the editor cannot tell which variant is meant.
    const tagValue =
      tag?.isUnion() && tag.types[0].isStringLiteral() ? `"${tag.types[0].value}"` : "anything";
    return members.flatMap((member) => [
      {
        path: member.name,
        literal: `{ ${tagCode}${CURSOR}${member.name}: ${member.name === "type" ? tagValue : "anything"} }`,
      },
      ...listOptions(checker, checker.getTypeOfSymbol(member), true).map(({ path, literal }) => ({
        path: `${member.name}.${path}`,
        literal: `{ ${tagCode}${member.name}: ${literal} }`,
      })),
    ]);
  });
}

/** A call of each function that an entry exports, for each of its options. */
function listCalls(folder, importLine) {
  const { file, service } = openFile(folder, importLine);
  const program = service.getProgram();
  const checker = program.getTypeChecker();
  const { moduleSpecifier } = program.getSourceFile(file).statements[0];
  return checker
    .getExportsOfModule(checker.getSymbolAtLocation(moduleSpecifier))
    .flatMap((symbol) => {
      const signatures = checker.getTypeOfSymbol(symbol).getCallSignatures();
      return signatures.flatMap(({ parameters }) =>
        parameters.flatMap((parameter, position) => {
          if (!isOptionsParameter(checker, parameter)) return [];
          return listOptions(checker, checker.getTypeOfSymbol(parameter)).map(
            ({ path, literal }) => {
              const args = parameters.map((_, i) => (i === position ? literal : "anything"));
              return {
                name: `${symbol.name}: ${path}`,
                code: `library.${symbol.name}(${args.join(", ")});`,
              };
            },
          );
        }),
      );
    });
}

test.each(
  libraries.flatMap(({ folder, publicEntries }) =>
    publicEntries.map(({ specifier }) => ({ folder, specifier })),
  ),
)("every option in $specifier has a description", ({ folder, specifier }) => {
  const importLine = `import * as library from "${specifier}";`;
  const calls = listCalls(folder, importLine);
  const lines = [importLine, "declare const anything: never;", ...calls.map(({ code }) => code)];
  const hovers = hover(folder, lines.join("\n"));
  const undescribed = calls.filter((_, i) => hovers[i].description === "").map(({ name }) => name);
  expect([...new Set(undescribed)]).toEqual([]);
});

describe.each(["mts", "cts"])("in a .%s file", (extension) => {
  const folder = join(root, "apps/docs");
  const imports = `
    import { ewc } from "@fsvi/continual";
    import { exactGp } from "@fsvi/gp";
    import { laplace } from "@fsvi/laplace";
    import { gfsvi } from "@fsvi/vi";`;
  const hoverOne = (code) => hover(folder, `${imports}\n${code}`, extension)[0];

  test("an option shows its default, and those for images and trained networks", () => {
    expect(hoverOne(`gfsvi({ ${CURSOR}steps: 1 });`)).toEqual({
      description: expect.stringMatching(/\w/),
      defaultValue: expect.stringMatching(
        /^`\d+`\. For images, `\d+`\. From a trained network, `\d+`\.$/,
      ),
    });
    expect(hoverOne(`ewc({ ${CURSOR}batchSize: 1 });`).defaultValue).toBe("`128`.");
  });

  test("a nested option shows its default and its literal values", () => {
    const code = `laplace({ structure: { type: "kronecker", ${CURSOR}damping: "none" } });`;
    expect(hoverOne(code)).toMatchObject({
      defaultValue: '`"none"`.',
      remarks: 'Literal values: `"none"`, `"plain"`, `"balanced"`.',
    });
  });

  test("an option that takes a part lists the names that it accepts", () => {
    expect(hoverOne(`exactGp({ ${CURSOR}kernel: "rbf" });`).remarks).toMatch(
      /"matern52".*also:.*"sum"/,
    );
    const { remarks } = hoverOne(`gfsvi({ ${CURSOR}prior: "gp" });`);
    expect(remarks).toContain('"features"');
    expect(remarks).not.toContain('"piecewise-linear"');
  });

  test("the names of parts complete, and any string still compiles", () => {
    const code = `${imports}\ndeclare const name: string;\nexactGp({ kernel: name });\nexactGp({ kernel: "" });`;
    const { file, service } = openFile(folder, code, extension);
    const { entries } = service.getCompletionsAtPosition(file, code.lastIndexOf('"'), {});
    expect(entries.map(({ name }) => name)).toContain("matern52");
    expect(service.getSemanticDiagnostics(file)).toEqual([]);
  });
});
