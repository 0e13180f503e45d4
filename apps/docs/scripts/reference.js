// The manual and the reference, by TypeDoc.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Application, Converter, PageEvent, TSConfigReader } from "typedoc";
import { root } from "../../../tooling/bootstrap/workspace.js";
import { libraries } from "../../../tooling/workspaces.js";
import { addMaths } from "./maths.js";
import { addMethodPages } from "./method-pages.js";

const docs = join(root, "apps/docs");

// prettier-ignore
const MANUAL = [
  "getting-started", "auto", "error-bars", "function-priors", "methods", "networks", "tensorflowjs", "laplace", "sampling", "gaussian-processes", "streams", "reconstruction",
  "decisions", "command-line", "tables", "long-runs",
  "extending", "engine", "performance", "model-file", "results", "limits", "architecture", "glossary",
];

// An export is documented under the first entry that has it, and @fsvi/bench re-exports others.
const isBench = ({ name }) => name === "@fsvi/bench";
const documentedLibraries = libraries.toSorted((a, b) => isBench(a) - isBench(b));

/** The source file of each entry, as `[specifier, file]`. `kind` is `entries` or `publicEntries`. */
const listSources = (kind) =>
  documentedLibraries.flatMap((library) =>
    library[kind].map(({ specifier, file }) => [
      specifier,
      join(library.folder, "src", `${file}.ts`),
    ]),
  );

/** One program over all the sources, so that a type from another package becomes a link. */
function writeTsconfig(path, files) {
  const paths = Object.fromEntries([
    ...listSources("entries").map(([specifier, file]) => [specifier, [file]]),
    ["#host", [join(root, "packages/tensor-core/src/host/node.ts")]],
  ]);
  const compilerOptions = {
    paths,
    types: ["node"],
    typeRoots: [join(root, "node_modules/@types")],
  };
  writeFileSync(
    path,
    JSON.stringify({ extends: join(root, "tooling/config/tsconfig.json"), compilerOptions, files }),
  );
}

function namePages(app) {
  const specifiers = new Map(
    listSources("publicEntries").map(([specifier, file]) => [
      file.replaceAll("\\", "/"),
      specifier,
    ]),
  );
  app.converter.on(Converter.EVENT_CREATE_DECLARATION, (context, reflection) => {
    const file = context.getSymbolFromReflection(reflection)?.valueDeclaration?.fileName;
    if (specifiers.has(file)) reflection.name = specifiers.get(file);
  });
  // A page is named by its first heading, which keeps the Markdown free of front matter.
  app.converter.on(Converter.EVENT_CREATE_DOCUMENT, (_, page) => {
    page.name = /^# (.*)/.exec(page.content[0].text)[1];
  });
}

/** Any warning fails the build: an export without a comment, or a link that leads nowhere. */
export async function buildReference(
  out,
  entryPoints = listSources("publicEntries").map(([, file]) => file),
) {
  const scratch = mkdtempSync(join(tmpdir(), "fsvi-docs-"));
  try {
    writeTsconfig(join(scratch, "tsconfig.json"), entryPoints);
    const app = await Application.bootstrap(
      {
        name: "fsvi",
        entryPoints,
        tsconfig: join(scratch, "tsconfig.json"),
        readme: join(docs, "manual/home.md"),
        projectDocuments: MANUAL.map((page) => join(docs, "manual", `${page}.md`)),
        customCss: join(docs, "theme/site.css"),
        favicon: join(docs, "theme/favicon.svg"),
        navigationLinks: { Playground: "#playground" },
        navigation: { includeFolders: false },
        sort: ["documents-first", "alphabetical-ignoring-documents"],
        groupOrder: ["Documents", "Methods", "Functions", "*"],
        sortEntryPoints: false,
        headings: { readme: false },
        searchInComments: true,
        searchInDocuments: true,
        validation: { notDocumented: true, notExported: false, invalidLink: true },
        excludeInternal: true,
        excludeExternals: true,
        disableSources: true,
        hideGenerator: true,
        skipErrorChecking: true,
        logLevel: "Warn",
      },
      [new TSConfigReader()],
    );
    namePages(app);
    // TypeDoc cannot link to a page that it does not build, so "#playground" stands for that one.
    app.renderer.on(PageEvent.END, (page) => {
      const up = "../".repeat(page.url.split("/").length - 1);
      page.contents = page.contents.replaceAll(
        'href="#playground"',
        `href="${up}playground/index.html"`,
      );
    });
    addMaths(app);
    await addMethodPages(app);
    const project = await app.convert();
    const hasFailed = () => app.logger.hasErrors() || app.logger.hasWarnings();
    if (project) app.validate(project);
    if (!hasFailed()) await app.generateDocs(project, out);
    if (hasFailed()) throw new Error("The reference has the errors or warnings above.");
  } finally {
    rmSync(scratch, { recursive: true });
  }
}
