// How near each method comes to the reference.
import type { Comparison, MethodResult } from "@fsvi/bench";
import type { Posterior, RegressionPosterior } from "@fsvi/model";
import type { Tensor } from "@fsvi/tensor-core";
import * as Plot from "@observablehq/plot";
import { type Html, html, panels } from "./html";
import { BLUE, GREY, INK, ORANGE, SMALL, svg, thinned } from "./plot";

function distances(results: readonly MethodResult[], reference: string, label: string): Html {
  const rows = results
    .map(({ method, metrics, seconds }) => ({ method, distance: metrics.distance.mean, seconds }))
    .sort((a, b) => a.distance - b.distance);
  const place = { y: "method", x: "distance" };
  return svg("Distance of each method from the reference", {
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
      Plot.barX(rows, { ...place, fill: ({ method }) => (method === reference ? ORANGE : BLUE) }),
      Plot.text(rows, {
        ...place,
        text: ({ seconds }) => `${seconds.toFixed(1)} s`,
        textAnchor: "start",
        dx: 5,
      }),
    ],
  });
}

/** Both intervals about the reference's mean. With one input they lie along it, and otherwise in the order of that mean. */
function intervals(
  method: string,
  own: RegressionPosterior,
  reference: RegressionPosterior,
  x: Tensor,
): Html {
  const [p, q] = [own, reference].map((posterior) => posterior.predict(x));
  const [places, isInput] = x.size === x.shape[0] ? [x.data(), true] : [q.mean, false];
  const rows = thinned(q.mean.map((_, i) => i).sort((a, b) => places[a] - places[b]));
  const [ours, theirs] = [p, q].map((predictive) => {
    const { lower, upper } = predictive.interval(0.9);
    return rows.map((i) => ({ x: places[i], y1: lower[i] - q.mean[i], y2: upper[i] - q.mean[i] }));
  });
  return svg(`Intervals of ${method} and of the reference`, {
    ...SMALL,
    x: { label: isInput ? "Input" : "The reference's mean", ticks: 4 },
    y: { label: "From the reference's mean", ticks: 4 },
    marks: [
      Plot.areaY(theirs, { x: "x", y1: "y1", y2: "y2", fill: ORANGE, fillOpacity: 0.3 }),
      ...["y1", "y2"].map((y) => Plot.lineY(ours, { x: "x", y, stroke: BLUE, strokeWidth: 1.2 })),
    ],
  });
}

function probabilities(method: string, own: Posterior, reference: Posterior, x: Tensor): Html {
  const [p, q] = [own, reference].map((one) =>
    one.task === "classification" ? one.predict(x).probabilities.flat() : [],
  );
  return svg(`Probabilities of ${method} against the reference's`, {
    ...SMALL,
    x: { domain: [0, 1], label: "Reference", ticks: 5 },
    y: { domain: [0, 1], label: "Method", ticks: 5 },
    marks: [
      Plot.line(
        [
          [0, 0],
          [1, 1],
        ],
        { stroke: GREY, strokeDasharray: "4 3" },
      ),
      Plot.dot(
        thinned(
          q.map((value, i) => [value, p[i]]),
          1000,
        ),
        { fill: INK, r: 1.7 },
      ),
    ],
  });
}

export function fidelity({ results, reference }: Comparison): Html | undefined {
  if (!reference) return undefined;
  const { posterior: wanted, test } = reference.example;
  const classes = wanted.task === "classification";
  const beside = ({ method, example: { posterior } }: MethodResult) =>
    classes
      ? probabilities(method, posterior, wanted, test.x)
      : intervals(method, posterior as RegressionPosterior, wanted as RegressionPosterior, test.x);
  return html`<h3>Distance from ${reference.method}</h3>
    <p>
      A second run of ${reference.method} is scored like any method, so its distance is what chance
      alone gives. A method with another network or prior answers another question, and that counts
      in its distance too.
    </p>
    ${distances(results, reference.method, classes ? "Total variation" : "Wasserstein-2 distance")}
    <p>
      ${classes ? "Each class's probability" : "90% intervals, the reference's in orange,"} at the
      test rows of the first split.
    </p>
    ${panels(results.map((result) => [result.method, beside(result)]))}`;
}
