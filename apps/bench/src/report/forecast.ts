import * as Plot from "@observablehq/plot";
import { bundled } from "../data";
import { type Co2Result, encodeYear, HORIZON, listMonths } from "../experiments/co2";
import { tabulateLeaderboard } from "../leaderboard";
import { type Html, html, renderTable } from "./html";
import { arrangePanels, type Panel } from "./panels";
import { bandMarks, extent, GREY, INK, ORANGE } from "./plot";

const FIRST_SHOWN = 2000;
const PANEL = { width: 350, height: 320 };

const TITLES: Record<string, string> = {
  gp: "Exact Gaussian process",
  gfsvi: "gfsvi: prior on the function",
  mfvi: "mfvi: prior on the weights",
};

/** The forecasts side by side, as one SVG that also stands alone. */
export function plotForecasts({ cutoff, training, heldOut, forecasts }: Co2Result): Html {
  const years = listMonths(FIRST_SHOWN, HORIZON);
  const recent = training.filter(({ year }) => year >= FIRST_SHOWN);
  const [low, high] = extent([...recent, ...heldOut].map(({ ppm }) => ppm));
  const panels = forecasts.map(({ method, posterior }): Panel => {
    const predictive = posterior.predict(years.map(encodeYear));
    return {
      title: TITLES[method],
      x: { label: null, tickFormat: "d", ticks: 5, domain: [FIRST_SHOWN, HORIZON] },
      y: { label: null, domain: [low - 4, high + 20], grid: true, ticks: 6 },
      marks: [
        Plot.ruleX([cutoff], { stroke: GREY, strokeDasharray: "4 3" }),
        bandMarks({
          x: years,
          center: predictive.mean,
          ...predictive.interval(0.9),
          functions: [],
        }),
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
  return arrangePanels(panels, PANEL);
}

export function renderForecasts(result: Co2Result, quick: boolean): Html {
  return html`<section>
    <h2>Forecasting CO₂ at Mauna Loa</h2>
    <p>
      Each method saw the months before ${result.cutoff}; the orange ones were held out. Bands are
      90% intervals. The two networks are the same, and take the year with the sine and cosine of
      the season. gfsvi has the Gaussian process's prior, a trend plus a season, so its uncertainty
      grows as the Gaussian process's does. mfvi has a Gaussian prior on each weight.
    </p>
    ${quick && html`<p>This was a quick run, which trains the networks too briefly to follow their priors.</p>`}
    <div class="scroll figure">${plotForecasts(result)}</div>
    ${renderTable(tabulateLeaderboard(result.forecasts))}
    <p class="small-print">Data: ${bundled.co2.credit}.</p>
  </section>`;
}
