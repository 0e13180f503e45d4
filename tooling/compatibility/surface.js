// The public surface of the built packages, as a tree. A path from its root is one promise, such as
//
//   exports @fsvi/model type:MlpOptions hidden
//   options @fsvi/laplace laplace structure {kronecker} damping "plain"
//   commands fit --task "regression"
//
// A node is a function that gives its children by name, so only the part that is asked for is read.
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { readCommands, readMethodNames } from "./commands.js";
import { readExports } from "./exports.js";
import { acceptsOption, readOptions } from "./options.js";

/** The surface of a built checkout. */
export async function readSurface(workspace) {
  const modules = new Map();
  for (const { name, folder } of workspace.libraries)
    modules.set(name, await import(pathToFileURL(join(folder, "dist/index.js")).href));
  const sections = new Map([
    ["exports", readExports(workspace.libraries)],
    ["options", readOptions(modules)],
    ["commands", readCommands(workspace.cli)],
    ["names", readMethodNames(workspace.cli)],
  ]);
  const root = () => sections;
  return {
    /** Every path to record. */
    listPaths: () => listPaths(root, []),
    /** An option that a schema does not list, such as an old name, still counts if its method accepts it. */
    has: (path) =>
      hasPath(root, path) || (path[0] === "options" && acceptsOption(modules, path.slice(1))),
  };
}

function listPaths(node, path) {
  return [...node({ recording: true })].flatMap(([name, child]) => {
    const childPath = [...path, name];
    return [childPath, ...listPaths(child, childPath)];
  });
}

function hasPath(root, path) {
  let node = root;
  for (const name of path) node = node?.({ recording: false }).get(name);
  return node !== undefined;
}

/** The paths in a record. Each line is a path, a colon, and the children of that path. */
export function parseRecord(text) {
  const splitNames = (names) => names.match(/"[^"]*"|\{[^}]*\}|\S+/g);
  return text
    .split("\n")
    .filter((line) => line !== "" && !line.startsWith("#"))
    .flatMap((line) => {
      const [, parent, children] = /^(.*?): (.*)$/.exec(line);
      return splitNames(children).map((child) => [...splitNames(parent), child]);
    });
}

const HEADER = `# All that has been released, which must stay. tooling/compatibility/surface.js explains the notation.
# Never remove anything. Only \`npm run api:release\` writes this file, and it only adds.
`;

/** The inverse of `parseRecord`. It leaves out a path that a longer one implies. */
export function formatRecord(paths) {
  const parents = new Set(paths.map((path) => path.slice(0, -1).join(" ")));
  const children = new Map();
  for (const path of paths) {
    if (parents.has(path.join(" "))) continue;
    const parent = path.slice(0, -1).join(" ");
    if (!children.has(parent)) children.set(parent, new Set());
    children.get(parent).add(path.at(-1));
  }
  const lines = [...children].map(
    ([parent, names]) => `${parent}: ${[...names].sort().join(" ")}\n`,
  );
  return HEADER + lines.sort().join("");
}

export const RECORD = new URL("released.txt", import.meta.url);
