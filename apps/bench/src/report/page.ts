import { join, resolve } from "node:path";
import { checkWritable, writeAtomically } from "@fsvi/bench/internal";
import { escapeControls, toJson } from "../terminal/output";
import { Html, html } from "./html";

const STYLE = `
body { margin: 0; background: #fff; color: #1d2430; font: 16px/1.55 system-ui, sans-serif; }
main { max-width: 1080px; margin: 0 auto; padding: 2rem 1.25rem 4rem; }
h1 { margin: 0; color: #5b6575; font-size: 1rem; }
h2 { margin: 0 0 .5rem; font-size: 1.7rem; line-height: 1.25; overflow-wrap: anywhere; }
h3 { margin: 2.25rem 0 .25rem; font-size: 1.15rem; overflow-wrap: anywhere; }
section { margin-top: 1rem; }
section + section { margin-top: 3rem; padding-top: 2.5rem; border-top: 1px solid #dfe3ea; }
p, ul { max-width: 50rem; margin: .25rem 0 1rem; color: #465062; overflow-wrap: anywhere; }
.small-print { font-size: .85rem; }
.scroll { overflow-x: auto; margin-bottom: 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; }
th, td { padding: .4rem .9rem; border-bottom: 1px solid #e7eaf0; text-align: right; }
tr > :first-child { padding-left: 0; text-align: left; }
thead th { color: #5b6575; font-size: .85rem; }
.panels { display: grid; gap: 1rem; grid-template-columns: repeat(auto-fill, minmax(240px, 1fr)); }
.panels.narrow { grid-template-columns: repeat(auto-fill, minmax(190px, 1fr)); }
.panels.wide { grid-template-columns: repeat(auto-fill, minmax(min(330px, 100%), 1fr)); }
figure { margin: 0; }
figcaption { font-size: .9rem; font-weight: 600; }
img { width: 100%; image-rendering: pixelated; }
svg { max-width: 100%; height: auto; }
.figure > svg { min-width: 800px; }
.swatch { display: inline-block; width: .75em; height: .75em; margin: 0 .3em 0 .8em; border-radius: 50%; }
`;

/** One file with no script and no outside reference, so that it opens anywhere, offline too. */
export function renderPage(sections: readonly Html[]): string {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta
          http-equiv="Content-Security-Policy"
          content="default-src 'none'; style-src 'unsafe-inline'; img-src data:"
        />
        <title>fsvi report</title>
        ${new Html(`<style>${STYLE}</style>`)}
      </head>
      <body>
        <main>
          <h1>fsvi report</h1>
          ${sections}
        </main>
      </body>
    </html>`.markup;
}

/** Checks the folder before the work is done, and returns what writes the results into it. */
export async function openReport(
  folder: string,
): Promise<(results: object, sections: readonly Html[]) => Promise<void>> {
  const json = join(folder, "results.json");
  const report = join(folder, "report.html");
  for (const path of [json, report]) await checkWritable(path);
  return async (results, sections) => {
    await writeAtomically(json, toJson(results));
    await writeAtomically(report, renderPage(sections));
    console.error(`Report: ${escapeControls(resolve(report))}`);
  };
}
