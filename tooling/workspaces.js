// The packages that are published, read from their manifests so that a new one needs no listing.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "./bootstrap/workspace.js";

function readPackage(folder) {
  const manifest = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const entries = Object.entries(manifest.exports ?? {})
    .filter(([path]) => path !== "./package.json")
    .map(([path]) => ({
      specifier: manifest.name + path.slice(1),
      file: path.slice(2) || "index",
    }));
  return {
    name: manifest.name,
    folder,
    manifest,
    entries,
    /** Those that the compatibility promise covers. */
    publicEntries: entries.filter(({ file }) => file !== "internal"),
  };
}

export const libraries = readdirSync(join(root, "packages")).map((name) =>
  readPackage(join(root, "packages", name)),
);
export const cli = readPackage(join(root, "apps/bench"));
export const published = [...libraries, cli];
