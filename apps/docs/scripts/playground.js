import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const locateSource = (name) => fileURLToPath(new URL(`../src/playground/${name}`, import.meta.url));

/** Bundles the built packages, as anyone's web app would. */
export async function buildPlayground(outdir) {
  await build({
    entryPoints: ["main.ts", "worker.ts", "style.css"].map(locateSource),
    outdir,
    bundle: true,
    // Our own tsconfig, which is not published, would point tensor-core at its Node host.
    tsconfigRaw: {},
    minify: true,
    // Linked packages are not under node_modules, where esbuild would suppress this warning.
    logOverride: { "ignored-bare-import": "silent" },
  });
  copyFileSync(locateSource("index.html"), join(outdir, "index.html"));
}
