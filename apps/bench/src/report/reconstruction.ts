import type { Reconstruction } from "@fsvi/laplace";
import * as Plot from "@observablehq/plot";
import { type Picture, toPng } from "../imaging/png";
import { coverageOf, errorsOf } from "../imaging/scores";
import { type Html, html, panels, table } from "./html";
import { BLUE, diagonal, extent, INK, SMALL, svg, thinned } from "./plot";

const picture = (title: string, values: Picture, white = 1): [string, Html] => [
  white === 1 ? title : `${title} (white is ${white.toPrecision(2)})`,
  html`<img
    alt="${title}"
    src="data:image/png;base64,${toPng(values, white).toString("base64")}"
  />`,
];

function calibration(found: Reconstruction, truth: Picture): Html {
  const levels = Array.from({ length: 21 }, (_, i) => i / 20);
  const [deviations, errors] = [found.deviation, errorsOf(found.image, truth)].map((values) =>
    thinned(values.flat(), 1500),
  );
  const reach = [0, extent(deviations)[1]];
  const coverage = svg("Coverage of the pixels' intervals", {
    ...SMALL,
    x: { domain: [0, 1], label: "Interval level", ticks: 5 },
    y: { domain: [0, 1], label: "Coverage", ticks: 5 },
    marks: [
      diagonal([0, 1]),
      Plot.lineY(levels, { x: levels, y: coverageOf(found, truth), stroke: BLUE }),
    ],
  });
  const scatter = svg("Each pixel's error against its deviation", {
    ...SMALL,
    x: { domain: reach, label: "Deviation", ticks: 4 },
    y: { label: "Error", ticks: 4 },
    marks: [
      diagonal(reach),
      Plot.dot(deviations, { x: deviations, y: errors, r: 1.2, fill: INK, fillOpacity: 0.5 }),
    ],
  });
  return html`<h3>Calibration</h3>
    <p>
      Error bars that can be trusted follow the dashed line on the left. Below it they are too sure,
      and above it too wide.
    </p>
    ${panels([
      ["Coverage", coverage],
      ["Error against deviation", scatter],
    ])}`;
}

interface Scan {
  readonly title: string;
  readonly summary: readonly (readonly string[])[];
  readonly sinogram: Picture;
  readonly backProjection: Picture;
  readonly truth?: Picture;
}

export function reconstructionSection(
  { title, summary, sinogram, backProjection, truth }: Scan,
  found: Reconstruction,
): Html {
  const errors = truth && errorsOf(found.image, truth);
  const white = extent([found.deviation, errors ?? []].flat(2))[1];
  return html`<section>
    <h2>${title}</h2>
    ${table(summary)} ${found.diagnostics.warnings.map((warning) => html`<p>${warning}</p>`)}
    <h3>Images</h3>
    ${panels([...(truth ? [picture("Truth", truth)] : []), picture("Reconstruction", found.image), picture("Filtered back-projection", backProjection), picture("Sinogram", sinogram, extent(sinogram.flat())[1])])}
    <h3>Where it is unsure${truth && ", and where it is wrong"}</h3>
    ${panels([picture("Deviation", found.deviation, white), ...(errors ? [picture("Error", errors, white)] : []), ...found.sample({ count: 2 }).map((draw, i) => picture(`Draw ${i + 1}`, draw))])}
    ${truth ? calibration(found, truth) : html`<p>Errors and calibration need the true image, as the command's argument.</p>`}
  </section>`;
}
