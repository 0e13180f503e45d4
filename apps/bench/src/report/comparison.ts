import type { Comparison, MethodResult } from "@fsvi/bench";
import type { RegressionPredictive } from "@fsvi/model";
import * as Plot from "@observablehq/plot";
import { caveats, leaderboard } from "../leaderboard";
import type { Subject } from "../subject";
import { fidelity } from "./fidelity";
import { fittedFunctions } from "./functions";
import { type Html, html, panels, table } from "./html";
import { BLUE, diagonal, extent, INK, SMALL, svg, thinned } from "./plot";

const bullets = (lines: readonly string[]) =>
  lines.length > 0 &&
  html`<ul>
    ${lines.map((text) => html`<li>${text}</li>`)}
  </ul>`;

function ranking(results: readonly MethodResult[]): Html {
  const rows = results.map(({ method, metrics: { nll } }) => ({
    method,
    mean: nll.mean,
    low: nll.mean - (nll.se ?? 0),
    high: nll.mean + (nll.se ?? 0),
  }));
  return svg("Test negative log likelihood of each method", {
    width: 640,
    height: 60 + 26 * rows.length,
    marginLeft: 110,
    marginTop: 8,
    x: {
      label: "Test NLL ± one standard error (lower is better)",
      labelArrow: false,
      grid: true,
      nice: true,
    },
    y: { label: null, domain: rows.map(({ method }) => method) },
    marks: [
      Plot.ruleY(rows, { y: "method", x1: "low", x2: "high", stroke: BLUE, strokeWidth: 2 }),
      Plot.dot(rows, { y: "method", x: "mean", fill: BLUE, r: 4 }),
    ],
  });
}

function calibration({ method, calibration: points }: MethodResult, classes: boolean): Html {
  return svg(`Calibration of ${method}`, {
    ...SMALL,
    x: { domain: [0, 1], label: classes ? "Confidence" : "Interval level", ticks: 5 },
    y: { domain: [0, 1], label: classes ? "Accuracy" : "Coverage", ticks: 5 },
    marks: [
      diagonal([0, 1]),
      Plot.line(points, { x: "stated", y: "observed", stroke: BLUE, marker: classes && "dot" }),
    ],
  });
}

function predictedAgainstObserved({ method, example: { posterior, test } }: MethodResult): Html {
  const p = posterior.predict(test.x) as RegressionPredictive;
  const { lower, upper } = p.interval(0.9);
  const rows = (test.y as number[]).map((observed, i) => ({
    observed,
    mean: p.mean[i],
    lower: lower[i],
    upper: upper[i],
  }));
  const [low, high] = extent(test.y as number[]);
  const domain = [low - 0.15 * (high - low), high + 0.15 * (high - low)];
  return svg(`Predictions of ${method} against observations`, {
    ...SMALL,
    x: { domain, label: "Observed", ticks: 4 },
    y: { domain, label: "Predicted", ticks: 4 },
    marks: [
      diagonal(domain),
      Plot.ruleX(thinned(rows), {
        x: "observed",
        y1: "lower",
        y2: "upper",
        stroke: BLUE,
        strokeOpacity: 0.35,
        clip: true,
      }),
      Plot.dot(thinned(rows), { x: "observed", y: "mean", fill: INK, r: 1.7, clip: true }),
    ],
  });
}

function confusion(
  { method, example: { posterior, test } }: MethodResult,
  classes: readonly string[],
): Html {
  const predicted = posterior.task === "classification" ? posterior.predict(test.x).label : [];
  const pairs = { x: test.y.map(String), y: predicted.map(String) };
  const axis = {
    domain: classes,
    type: "band" as const,
    tickFormat: (name: string) => (name.length > 9 ? `${name.slice(0, 8)}…` : name),
  };
  return svg(`Classes that ${method} predicts, against those observed`, {
    ...SMALL,
    marginLeft: 76,
    x: { ...axis, label: "Observed" },
    y: { ...axis, label: "Predicted" },
    color: { range: ["#eef3fb", "#8fb2ea"], type: "linear", zero: true },
    marks: [
      Plot.cell(predicted, Plot.group({ fill: "count" }, pairs)),
      classes.length <= 12 ? Plot.text(predicted, Plot.group({ text: "count" }, pairs)) : null,
    ],
  });
}

export function comparisonSection(
  subject: Pick<Subject, "source" | "description" | "notes">,
  comparison: Comparison,
  { splits, credit, unfamiliar }: { splits: number; credit?: string; unfamiliar?: string },
): Html {
  const { results } = comparison;
  const { posterior } = results[0].example;
  const classes = posterior.task === "classification" ? posterior.classes.map(String) : undefined;
  const each = (draw: (result: MethodResult) => Html) =>
    panels(results.map((result) => [result.method, draw(result)]));
  return html`<section>
    <h2>${subject.source}</h2>
    <p>
      ${subject.description}. Each figure is a mean ± standard error over ${splits} random 90/10
      split${splits > 1 && "s"}, on rows that the method did not see.
    </p>
    ${bullets(subject.notes)}
    <h3>Leaderboard</h3>
    ${table(leaderboard(results))} ${bullets(caveats(comparison))} ${ranking(results)}
    <p class="small-print">
      NLL, the negative log likelihood, rewards being both right and honest about doubt. OOD AUROC
      is how well uncertainty tells test rows from
      ${unfamiliar ?? "points well outside the range of the inputs"}: 1 is perfect and 0.5 is
      chance.
    </p>
    ${fidelity(comparison)}
    <h3>Calibration</h3>
    <p>
      A method that can be trusted follows the dashed line. Below it, the method is too sure of
      itself.
    </p>
    ${each((result) => calibration(result, classes !== undefined))}
    <h3>Predicted against observed</h3>
    <p>The test rows of the first split${!classes && ", with 90% intervals"}.</p>
    ${each((result) => (classes ? confusion(result, classes) : predictedAgainstObserved(result)))}
    ${fittedFunctions(results)} ${credit && html`<p class="small-print">Data: ${credit}.</p>`}
  </section>`;
}
