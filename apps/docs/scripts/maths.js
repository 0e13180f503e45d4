// Renders ```math blocks when the site is built, so that pages need no script for them.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import katex from "katex";
import { JSX, RendererEvent } from "typedoc";

export function addMaths(app) {
  app.options.setValue("markdownItLoader", ({ renderer: { rules } }) => {
    const { fence } = rules;
    rules.fence = (tokens, i, ...rest) =>
      tokens[i].info === "math"
        ? katex.renderToString(tokens[i].content, { displayMode: true })
        : fence(tokens, i, ...rest);
  });
  app.renderer.hooks.on("head.end", (page) =>
    JSX.createElement("link", {
      rel: "stylesheet",
      href: page.relativeURL("assets/katex/katex.min.css"),
    }),
  );
  app.renderer.on(RendererEvent.END, ({ outputDirectory }) =>
    cpSync(
      fileURLToPath(new URL(".", import.meta.resolve("katex"))),
      join(outputDirectory, "assets/katex"),
      {
        recursive: true,
        filter: (path) => /(dist.?|fonts|katex\.min\.css|\.woff2)$/.test(path),
      },
    ),
  );
}
