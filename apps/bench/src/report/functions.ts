// Each method's posterior over the function, where there are few enough inputs to draw it.
import { encodeInputs, type Encoder, type MethodResult, tableOf, type Trial } from "@fsvi/bench";
import type { RegressionPredictive } from "@fsvi/model";
import type { Tensor } from "@fsvi/tensor-core";
import * as Plot from "@observablehq/plot";
import { type Html, html, renderPanels } from "./html";
import {
  type Band,
  bandMarks,
  BLUE,
  CLASS_COLORS,
  INK,
  makeGrid,
  makePlaneGrid,
  renderSvg,
  SMALL,
  subsample,
  WIDE,
} from "./plot";

const MARGIN = 0.25;
const SHOWN_FUNCTIONS = 6;

interface Point {
  readonly inputs: readonly number[];
  readonly target: string;
}

/** The training and test rows in which no input was imputed. */
function listCompleteRows({ inputs }: Encoder, { train, test }: Trial): Point[] {
  const numericInputs = inputs.filter((input) => input.kind === "number");
  // Where each input lies in an encoded row: some are followed by a missing-value indicator.
  const offsets = numericInputs.map(
    (_, k) => k + numericInputs.slice(0, k).filter((input) => input.flagsMissing).length,
  );
  // A column that is complete in training has no indicator, so a missing test value shows only as the fill value.
  const hasMissing = (row: readonly number[], isTest: boolean) =>
    numericInputs.some(({ flagsMissing, fill }, k) =>
      flagsMissing ? row[offsets[k] + 1] === 1 : isTest && row[offsets[k]] === fill,
    );
  return [train, test].flatMap((part) =>
    part.x
      .toArray<number[][]>()
      .flatMap((row, i) =>
        hasMissing(row, part === test)
          ? []
          : { inputs: offsets.map((offset) => row[offset]), target: String(part.y[i]) },
      ),
  );
}

function encodeRows(trial: Trial, rows: readonly (readonly number[])[]): Tensor {
  const encoder = trial.encoder as Encoder;
  const records = rows.map((row) =>
    Object.fromEntries(encoder.inputs.map(({ name }, k) => [name, row[k]])),
  );
  return encodeInputs(encoder, tableOf(records)).x;
}

const quantile = (values: readonly number[], level: number) =>
  values.toSorted((a, b) => a - b)[Math.floor(level * (values.length - 1))];

/** The mean, 90% band and sampled functions. For classification they are of the last class's probability. */
function predictBand({ posterior }: Trial, x: readonly number[], rows: Tensor): Band {
  if (posterior.task === "regression") {
    const predictive = posterior.predict(rows) as RegressionPredictive;
    return {
      x,
      center: predictive.mean,
      ...predictive.interval(0.9),
      functions: posterior.sampleFunctions(rows, { count: SHOWN_FUNCTIONS }) as number[][],
    };
  }
  const lastEntry = (row: readonly number[]) => row[row.length - 1];
  const draws = posterior.sampleFunctions(rows, { count: 100 }).map((f) => f.map(lastEntry));
  const pointwiseQuantile = (level: number) =>
    x.map((_, i) =>
      quantile(
        draws.map((f) => f[i]),
        level,
      ),
    );
  const lower = pointwiseQuantile(0.05);
  const upper = pointwiseQuantile(0.95);
  return {
    x,
    center: posterior.predict(rows).probabilities.map(lastEntry),
    lower,
    upper,
    functions: draws.slice(0, SHOWN_FUNCTIONS),
  };
}

/** The fifth of the points whose input on this axis is nearest to its median, by rank. */
function selectNearMedian(points: readonly Point[], axis: number): Point[] {
  const values = points.map((point) => point.inputs[axis]);
  const low = quantile(values, 0.4);
  const high = quantile(values, 0.6);
  return points.filter((_, i) => low <= values[i] && values[i] <= high);
}

/** Plots the fit along one input, with the other, if any, at its median. */
function renderSlice(
  { inputs, target }: Encoder,
  results: readonly MethodResult[],
  points: readonly Point[],
  axis: number,
): Html {
  const column = (i: number) => points.map((point) => point.inputs[i]);
  const x = makeGrid(column(axis), MARGIN, 160);
  const medians = inputs.map((_, i) => quantile(column(i), 0.5));
  const otherAxis = 1 - axis;
  const nearMedian = subsample(inputs.length > 1 ? selectNearMedian(points, otherAxis) : points);

  const lastClass = target.classes?.at(-1);
  const isRegression = lastClass === undefined;
  const plotHeight = (point: Point) =>
    Number(isRegression ? point.target : point.target === lastClass);
  const domain = makeGrid(points.map(plotHeight), isRegression ? 0.5 : 0.04, 2);
  const gridRows = x.map((value) => medians.with(axis, value));
  const pictures = results.map(({ method, example }): [string, Html] => [
    method,
    renderSvg(`The fit of ${method}`, {
      ...WIDE,
      x: { label: inputs[axis].name, ticks: 5, tickFormat: "~g" },
      y: { label: isRegression ? target.name : `Probability of ${lastClass}`, domain, ticks: 5 },
      marks: [
        bandMarks(predictBand(example, x, encodeRows(example, gridRows))),
        Plot.dot(nearMedian, {
          x: (point: Point) => point.inputs[axis],
          y: plotHeight,
          fill: INK,
          fillOpacity: 0.6,
          r: 1.3,
        }),
      ],
    }),
  ]);
  return html`<h3>The fit along ${inputs[axis].name}</h3>
    <p>
      The mean, the 90% band and ${SHOWN_FUNCTIONS} sampled functions, from the first split.
      ${inputs.length > 1 && `${inputs[otherAxis].name} is held at its median, and the dots are the rows nearest to that.`}
    </p>
    ${renderPanels(pictures, "wide")}`;
}

/** Shades the plane of two inputs by each method's uncertainty. */
function renderUncertaintyMap(
  { inputs, target: { classes } }: Encoder,
  results: readonly MethodResult[],
  points: readonly Point[],
): Html {
  const plane = makePlaneGrid(
    points.map((point) => point.inputs),
    MARGIN,
    32,
  );
  const classColor = (label: unknown) =>
    CLASS_COLORS[(classes ?? []).indexOf(label as string) % CLASS_COLORS.length];

  const computeShading = ({ example }: MethodResult) => {
    const { posterior } = example;
    const rows = encodeRows(example, plane.centers);
    if (posterior.task === "regression") {
      const predictive = posterior.predict(rows) as RegressionPredictive;
      return {
        fill: BLUE,
        fillOpacity: predictive.epistemicVariance.map(
          (epistemic, i) => (0.8 * epistemic) / predictive.variance[i],
        ),
      };
    }
    const predictive = posterior.predict(rows);
    return {
      fill: predictive.label.map(classColor),
      fillOpacity: predictive.entropy.map(
        (entropy) => 0.55 * (1 - entropy / Math.log(predictive.classes.length)),
      ),
    };
  };
  const pictures = results.map((result): [string, Html] => [
    result.method,
    renderSvg(`Where ${result.method} is uncertain`, {
      ...SMALL,
      x: { label: inputs[0].name, ticks: 4 },
      y: { label: inputs[1].name, ticks: 4 },
      color: { type: "identity" },
      opacity: { domain: [0, 1] },
      marks: [
        plane.shade(computeShading(result)),
        Plot.dot(subsample(points), {
          x: (point: Point) => point.inputs[0],
          y: (point: Point) => point.inputs[1],
          r: 1.4,
          fill: classes ? (point: Point) => classColor(point.target) : INK,
        }),
      ],
    }),
  ]);
  const legend = classes
    ? html`The most probable class, paler where the method is
      uncertain:${classes.map((name) => html`<span class="swatch" style="background: ${classColor(name)}"></span>${name}`)}`
    : "Darker where more of the variance is uncertainty about the function (epistemic), and less is noise.";
  return html`<h3>Where each method is uncertain</h3>
    <p>${legend}</p>
    ${renderPanels(pictures)}`;
}

export function renderFittedFunctions(results: readonly MethodResult[]): Html[] {
  const [{ example }] = results;
  const { encoder } = example;
  if (!encoder || encoder.inputs.length > 2 || encoder.inputs.some(({ kind }) => kind !== "number"))
    return [];
  const points = listCompleteRows(encoder, example);
  if (points.length === 0) return [];
  return [
    ...encoder.inputs.map((_, axis) => renderSlice(encoder, results, points, axis)),
    ...(encoder.inputs.length === 2 ? [renderUncertaintyMap(encoder, results, points)] : []),
  ];
}
