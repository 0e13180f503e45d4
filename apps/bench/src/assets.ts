import { fileURLToPath } from "node:url";

/** A path from the app's own folder. Every built chunk lies directly in dist/, as this file does in src/. */
export const appPath = (path: string): string =>
  fileURLToPath(new URL(`../${path}`, import.meta.url));

export const assetPath = (name: string): string => appPath(`dist/assets/${name}`);
