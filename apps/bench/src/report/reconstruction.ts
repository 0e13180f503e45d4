import type { Reconstruction } from "@fsvi/laplace";
import * as Plot from "@observablehq/plot";
import { type Picture, toPng } from "../imaging/png";
import { absoluteErrors, coverageCurve } from "../imaging/scores";
import { type Html, html, renderPanels, renderTable } from "./html";
import { BLUE, diagonalMark, extent, INK, renderSvg, SMALL, subsample } from "./plot";

const renderImage = (title: string, values: Picture, white = 1): [string, Html] => [
  white === 1 ? title : `${title} (white is ${white.toPrecision(2)})`,
  html`<img
    alt="${title}"
    src="data:image/png;base64,${toPng(values, white).toString("base64")}"
  />`,
];

function renderCalibration(reconstruction: Reconstruction, truth: Picture): Html {
  const levels = Array.from({ length: 21 }, (_, i) => i / 20);
  const [deviations, errors] = [
    reconstruction.deviation,
    absoluteErrors(reconstruction.image, truth),
  ].map((values) => subsample(values.flat(), 1500));
  const deviationRange = [0, extent(deviations)[1]];
  const coverage = renderSvg("Coverage of the pixels' intervals", {
    ...SMALL,
    x: { domain: [0, 1], label: "Interval level", ticks: 5 },
    y: { domain: [0, 1], label: "Coverage", ticks: 5 },
    marks: [
      diagonalMark([0, 1]),
      Plot.lineY(levels, { x: levels, y: coverageCurve(reconstruction, truth), stroke: BLUE }),
    ],
  });
  const scatter = renderSvg("Each pixel's error against its deviation", {
    ...SMALL,
    x: { domain: deviationRange, label: "Deviation", ticks: 4 },
    y: { label: "Error", ticks: 4 },
    marks: [
      diagonalMark(deviationRange),
      Plot.dot(deviations, { x: deviations, y: errors, r: 1.2, fill: INK, fillOpacity: 0.5 }),
    ],
  });
  return html`<h3>Calibration</h3>
    <p>
      Well-calibrated error bars follow the dashed line on the left. Below it they are too narrow,
      and above it too wide.
    </p>
    ${renderPanels([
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

export function renderReconstruction(
  { title, summary, sinogram, backProjection, truth }: Scan,
  reconstruction: Reconstruction,
): Html {
  const errors = truth && absoluteErrors(reconstruction.image, truth);
  const white = extent([reconstruction.deviation, errors ?? []].flat(2))[1];
  const images = [
    ...(truth ? [renderImage("Truth", truth)] : []),
    renderImage("Reconstruction", reconstruction.image),
    renderImage("Filtered back-projection", backProjection),
    renderImage("Sinogram", sinogram, extent(sinogram.flat())[1]),
  ];
  const uncertaintyImages = [
    renderImage("Deviation", reconstruction.deviation, white),
    ...(errors ? [renderImage("Error", errors, white)] : []),
    ...reconstruction.sample({ count: 2 }).map((draw, i) => renderImage(`Draw ${i + 1}`, draw)),
  ];
  return html`<section>
    <h2>${title}</h2>
    ${renderTable(summary)}
    ${reconstruction.diagnostics.warnings.map((warning) => html`<p>${warning}</p>`)}
    <h3>Images</h3>
    ${renderPanels(images)}
    <h3>Where it is uncertain${truth && ", and where it is wrong"}</h3>
    ${renderPanels(uncertaintyImages)}
    ${truth ? renderCalibration(reconstruction, truth) : html`<p>Errors and calibration need the true image, as the command's argument.</p>`}
  </section>`;
}
