import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

/** The browser that CHROMIUM names, or else the one on the path. */
export const chromiumPath =
  process.env.CHROMIUM ??
  process.env.PATH.split(delimiter)
    .flatMap((folder) => ["chromium", "chromium-browser"].map((name) => join(folder, name)))
    .find(existsSync);

export const NO_CHROMIUM =
  "There is no chromium on the path. Install it, or name a browser in CHROMIUM.";

export const launchChromium = (args = []) =>
  chromium.launch({ executablePath: chromiumPath, args });
