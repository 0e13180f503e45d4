import { fileURLToPath } from "node:url";

/** Resolves a path from the app's folder. Built chunks lie directly in dist/, as this file does in src/. */
export const appPath = (path: string): string =>
  fileURLToPath(new URL(`../${path}`, import.meta.url));

export const assetPath = (name: string): string => appPath(`dist/assets/${name}`);
