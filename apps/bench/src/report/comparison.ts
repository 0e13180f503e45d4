import type { Comparison, MethodResult } from "@fsvi/bench";
import type { RegressionPredictive } from "@fsvi/model";
import * as Plot from "@observablehq/plot";
import { listCaveats, tabulateLeaderboard } from "../leaderboard";
import type { TrainingSet } from "../training-set";
import { renderFidelity } from "./fidelity";
import { renderFittedFunctions } from "./functions";
import { type Html, html, renderPanels, renderTable } from "./html";
import { BLUE, diagonalMark, extent, INK, renderSvg, SMALL, subsample } from "./plot";

const renderList = (lines: readonly string[]) =>
  lines.length > 0 &&
  html`<ul>
    ${lines.map((text) => html`<li>${text}</li>`)}
  </ul>`;

function plotRanking(results: readonly MethodResult[]): Html {
  const rows = results.map(({ method, metrics: { nll } }) => ({
    method,
    mean: nll.mean,
    low: nll.mean - (nll.se ?? 0),
    high: nll.mean + (nll.se ?? 0),
  }));
  return renderSvg("Test negative log likelihood of each method", {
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

function plotCalibration(
  { method, calibration: points }: MethodResult,
  isClassification: boolean,
): Html {
  return renderSvg(`Calibration of ${method}`, {
    ...SMALL,
    x: { domain: [0, 1], label: isClassification ? "Confidence" : "Interval level", ticks: 5 },
    y: { domain: [0, 1], label: isClassification ? "Accuracy" : "Coverage", ticks: 5 },
    marks: [
      diagonalMark([0, 1]),
      Plot.line(points, {
        x: "stated",
        y: "observed",
        stroke: BLUE,
        marker: isClassification && "dot",
      }),
    ],
  });
}

function plotPredictions({ method, example: { posterior, test } }: MethodResult): Html {
  const predictive = posterior.predict(test.x) as RegressionPredictive;
  const { lower, upper } = predictive.interval(0.9);
  const rows = (test.y as number[]).map((observed, i) => ({
    observed,
    mean: predictive.mean[i],
    lower: lower[i],
    upper: upper[i],
  }));
  const [low, high] = extent(test.y as number[]);
  const domain = [low - 0.15 * (high - low), high + 0.15 * (high - low)];
  return renderSvg(`Predictions of ${method} against observations`, {
    ...SMALL,
    x: { domain, label: "Observed", ticks: 4 },
    y: { domain, label: "Predicted", ticks: 4 },
    marks: [
      diagonalMark(domain),
      Plot.ruleX(subsample(rows), {
        x: "observed",
        y1: "lower",
        y2: "upper",
        stroke: BLUE,
        strokeOpacity: 0.35,
        clip: true,
      }),
      Plot.dot(subsample(rows), { x: "observed", y: "mean", fill: INK, r: 1.7, clip: true }),
    ],
  });
}

function plotConfusion(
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
  return renderSvg(`Classes that ${method} predicts, against those observed`, {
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

export function renderComparison(
  trainingSet: Pick<TrainingSet, "source" | "description" | "notes">,
  comparison: Comparison,
  { splits, credit, unfamiliar }: { splits: number; credit?: string; unfamiliar?: string },
): Html {
  const { results } = comparison;
  const { posterior } = results[0].example;
  const classes = posterior.task === "classification" ? posterior.classes.map(String) : undefined;
  const renderPerMethod = (draw: (result: MethodResult) => Html) =>
    renderPanels(results.map((result) => [result.method, draw(result)]));
  return html`<section>
    <h2>${trainingSet.source}</h2>
    <p>
      ${trainingSet.description}. Each figure is a mean ± standard error over ${splits} random 90/10
      split${splits > 1 && "s"}, on rows that the method did not see.
    </p>
    ${renderList(trainingSet.notes)}
    <h3>Leaderboard</h3>
    ${renderTable(tabulateLeaderboard(results))} ${renderList(listCaveats(comparison))}
    ${plotRanking(results)}
    <p class="small-print">
      NLL, the negative log likelihood, rewards accurate predictions with well-calibrated
      uncertainty. OOD AUROC is how well uncertainty tells test rows from
      ${unfamiliar ?? "points well outside the range of the inputs"}: 1 is perfect and 0.5 is
      chance.
    </p>
    ${renderFidelity(comparison)}
    <h3>Calibration</h3>
    <p>A well-calibrated method follows the dashed line. Below it, the method is overconfident.</p>
    ${renderPerMethod((result) => plotCalibration(result, classes !== undefined))}
    <h3>Predicted against observed</h3>
    <p>The test rows of the first split${!classes && ", with 90% intervals"}.</p>
    ${renderPerMethod((result) => (classes ? plotConfusion(result, classes) : plotPredictions(result)))}
    ${renderFittedFunctions(results)} ${credit && html`<p class="small-print">Data: ${credit}.</p>`}
  </section>`;
}
