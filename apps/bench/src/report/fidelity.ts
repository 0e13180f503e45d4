// How near each method comes to the reference.
import type { Comparison, MethodResult } from "@fsvi/bench";
import type { Posterior, RegressionPosterior } from "@fsvi/model";
import type { Tensor } from "@fsvi/tensor-core";
import * as Plot from "@observablehq/plot";
import { type Html, html, renderPanels } from "./html";
import { BLUE, diagonalMark, INK, ORANGE, renderSvg, SMALL, subsample } from "./plot";

function plotDistances(results: readonly MethodResult[], reference: string, label: string): Html {
  const rows = results
    .map(({ method, metrics, seconds }) => ({ method, distance: metrics.distance.mean, seconds }))
    .sort((a, b) => a.distance - b.distance);
  const axes = { y: "method", x: "distance" };
  return renderSvg("Distance of each method from the reference", {
    width: 640,
    height: 60 + 26 * rows.length,
    marginLeft: 110,
    marginRight: 50,
    marginTop: 8,
    x: {
      label: `${label} (lower is nearer), and the time of a fit`,
      labelArrow: false,
      grid: true,
      nice: true,
    },
    y: { label: null, domain: rows.map(({ method }) => method) },
    marks: [
      Plot.barX(rows, { ...axes, fill: ({ method }) => (method === reference ? ORANGE : BLUE) }),
      Plot.text(rows, {
        ...axes,
        text: ({ seconds }) => `${seconds.toFixed(1)} s`,
        textAnchor: "start",
        dx: 5,
      }),
    ],
  });
}

/**
 * Plots both 90% intervals, relative to the reference's mean. The horizontal axis is the input if
 * there is only one, and otherwise that mean.
 */
function plotIntervals(
  method: string,
  posterior: RegressionPosterior,
  reference: RegressionPosterior,
  x: Tensor,
): Html {
  const referencePredictive = reference.predict(x);
  const { mean } = referencePredictive;
  const hasOneInput = x.size === x.shape[0];
  const positions = hasOneInput ? x.data() : mean;
  const rows = subsample([...mean.keys()].sort((a, b) => positions[a] - positions[b]));
  const centerInterval = ({ lower, upper }: Record<"lower" | "upper", number[]>) =>
    rows.map((i) => ({ x: positions[i], y1: lower[i] - mean[i], y2: upper[i] - mean[i] }));
  const methodBand = centerInterval(posterior.predict(x).interval(0.9));
  const referenceBand = centerInterval(referencePredictive.interval(0.9));
  return renderSvg(`Intervals of ${method} and of the reference`, {
    ...SMALL,
    x: { label: hasOneInput ? "Input" : "The reference's mean", ticks: 4 },
    y: { label: "From the reference's mean", ticks: 4 },
    marks: [
      Plot.areaY(referenceBand, { x: "x", y1: "y1", y2: "y2", fill: ORANGE, fillOpacity: 0.3 }),
      ...["y1", "y2"].map((y) =>
        Plot.lineY(methodBand, { x: "x", y, stroke: BLUE, strokeWidth: 1.2 }),
      ),
    ],
  });
}

function plotProbabilities(
  method: string,
  posterior: Posterior,
  reference: Posterior,
  x: Tensor,
): Html {
  const predictProbabilities = (model: Posterior) =>
    model.task === "classification" ? model.predict(x).probabilities.flat() : [];
  const probabilitiesOfMethod = predictProbabilities(posterior);
  const pairs = predictProbabilities(reference).map((value, i) => [
    value,
    probabilitiesOfMethod[i],
  ]);
  return renderSvg(`Probabilities of ${method} against the reference's`, {
    ...SMALL,
    x: { domain: [0, 1], label: "Reference", ticks: 5 },
    y: { domain: [0, 1], label: "Method", ticks: 5 },
    marks: [diagonalMark([0, 1]), Plot.dot(subsample(pairs, 1000), { fill: INK, r: 1.7 })],
  });
}

export function renderFidelity({ results, reference }: Comparison): Html | undefined {
  if (!reference) return undefined;
  const { posterior: referencePosterior, test } = reference.example;
  const isClassification = referencePosterior.task === "classification";
  const plotAgainstReference = ({ method, example: { posterior } }: MethodResult) =>
    isClassification
      ? plotProbabilities(method, posterior, referencePosterior, test.x)
      : plotIntervals(
          method,
          posterior as RegressionPosterior,
          referencePosterior as RegressionPosterior,
          test.x,
        );
  return html`<h3>Distance from ${reference.method}</h3>
    <p>
      A second run of ${reference.method} is scored like any method, so its distance shows the Monte
      Carlo error. A method with another network or prior targets another posterior, and that adds
      to its distance.
    </p>
    ${plotDistances(results, reference.method, isClassification ? "Total variation" : "Wasserstein-2 distance")}
    <p>
      ${isClassification ? "Each class's probability" : "90% intervals, the reference's in orange,"}
      at the test rows of the first split.
    </p>
    ${renderPanels(results.map((result) => [result.method, plotAgainstReference(result)]))}`;
}
