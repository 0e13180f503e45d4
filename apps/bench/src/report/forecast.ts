import * as Plot from "@observablehq/plot";
import { bundled } from "../data";
import { type Co2Result, HORIZON, inputsAt, monthsBetween } from "../experiments/co2";
import { leaderboard } from "../leaderboard";
import { type Html, html, table } from "./html";
import { type Panel, sideBySide } from "./panels";
import { bandMarks, extent, GREY, INK, ORANGE } from "./plot";

const FIRST_SHOWN = 2000;
const PANEL = { width: 350, height: 320 };

const TITLES: Record<string, string> = {
  gp: "Exact Gaussian process",
  gfsvi: "gfsvi: prior on the function",
  mfvi: "mfvi: prior on the weights",
};

/** The forecasts side by side, as one SVG that also stands alone. */
export function forecastFigure({ cutoff, training, heldOut, forecasts }: Co2Result): Html {
  const years = monthsBetween(FIRST_SHOWN, HORIZON);
  const recent = training.filter(({ year }) => year >= FIRST_SHOWN);
  const [low, high] = extent([...recent, ...heldOut].map(({ ppm }) => ppm));
  const panels = forecasts.map(({ method, posterior }): Panel => {
    const p = posterior.predict(years.map(inputsAt));
    return {
      title: TITLES[method],
      x: { label: null, tickFormat: "d", ticks: 5, domain: [FIRST_SHOWN, HORIZON] },
      y: { label: null, domain: [low - 4, high + 20], grid: true, ticks: 6 },
      marks: [
        Plot.ruleX([cutoff], { stroke: GREY, strokeDasharray: "4 3" }),
        bandMarks({ x: years, center: p.mean, ...p.interval(0.9), functions: [] }),
        Plot.dot(recent, { x: "year", y: "ppm", fill: INK, r: 1.2 }),
        Plot.dot(heldOut, { x: "year", y: "ppm", fill: ORANGE, r: 1.4 }),
        Plot.text(["CO₂, ppm"], { frameAnchor: "top-left", dx: 4, dy: -10 }),
        Plot.text(["held out →"], {
          x: cutoff,
          frameAnchor: "bottom",
          textAnchor: "start",
          dx: 6,
          dy: -6,
          fill: ORANGE,
        }),
      ],
    };
  });
  return sideBySide(panels, PANEL);
}

export function forecastSection(result: Co2Result, quick: boolean): Html {
  return html`<section>
    <h2>Forecasting CO₂ at Mauna Loa</h2>
    <p>
      Each method saw the months before ${result.cutoff}; the orange ones were held out. Bands are
      90% intervals. The two networks are the same, and take the year with the sine and cosine of
      the season. gfsvi has the Gaussian process's belief in a trend plus a season, so its doubt
      grows as that one's does. mfvi has a Gaussian on each weight.
    </p>
    ${quick && html`<p>This was a quick run, which trains the networks too briefly to follow their priors.</p>`}
    <div class="scroll figure">${forecastFigure(result)}</div>
    ${table(leaderboard(result.forecasts))}
    <p class="small-print">Data: ${bundled.co2.credit}.</p>
  </section>`;
}
