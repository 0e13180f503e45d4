import * as Plot from "@observablehq/plot";
import { type Html, html } from "./html";
import { INK, renderSvg } from "./plot";

export interface Panel extends Plot.PlotOptions {
  readonly title: string;
}

const PER_ROW = 3;

/** Titled plots in rows, as one SVG that also stands alone. */
export function arrangePanels(panels: readonly Panel[], size = { width: 330, height: 270 }): Html {
  const columns = panels.length % 2 === 0 ? 2 : Math.min(panels.length, PER_ROW);
  const pictures = panels.map(({ title, marks = [], ...options }, i) => {
    const heading = Plot.text([title], {
      frameAnchor: "top-left",
      dy: -34,
      fontSize: 14,
      fontWeight: 600,
    });
    const picture = renderSvg(title, {
      ...size,
      marginTop: 44,
      ...options,
      marks: [...marks, heading],
    });
    const left = (i % columns) * size.width;
    const top = Math.floor(i / columns) * size.height;
    return html`<g transform="translate(${left} ${top})">${picture}</g>`;
  });
  const width = columns * size.width;
  const height = Math.ceil(panels.length / columns) * size.height;
  return html`<svg
    xmlns="http://www.w3.org/2000/svg"
    width="${width}"
    height="${height}"
    viewBox="0 0 ${width} ${height}"
    color="${INK}"
  >
    <rect width="100%" height="100%" fill="#fff" />
    ${pictures}
  </svg>`;
}
