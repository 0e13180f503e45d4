// What each method believes about the function, where there are few enough inputs to draw it.
import { type Encoder, encodeInputs, type MethodResult, tableOf, type Trial } from "@fsvi/bench";
import type { RegressionPredictive } from "@fsvi/model";
import type { Tensor } from "@fsvi/tensor-core";
import * as Plot from "@observablehq/plot";
import { type Html, html, panels } from "./html";
import {
  type Band,
  bandMarks,
  BLUE,
  CLASS_COLORS,
  gridOver,
  INK,
  planeOver,
  SMALL,
  svg,
  thinned,
  WIDE,
} from "./plot";

const MARGIN = 0.25;
const SHOWN_FUNCTIONS = 6;

interface Point {
  readonly inputs: readonly number[];
  readonly target: string;
}

/** The rows in which no input was filled in. */
function pointsOf({ inputs }: Encoder, { train, test }: Trial): Point[] {
  const numbers = inputs.filter((input) => input.kind === "number");
  const starts = numbers.map(
    (_, k) => k + numbers.slice(0, k).filter((input) => input.flagsMissing).length,
  );
  // A column with no gap in training has no flag, so its gaps in the test rows show only by their value.
  const hasGap = (row: readonly number[], isTest: boolean) =>
    numbers.some(({ flagsMissing, fill }, k) =>
      flagsMissing ? row[starts[k] + 1] === 1 : isTest && row[starts[k]] === fill,
    );
  return [train, test].flatMap((part) =>
    part.x
      .toArray<number[][]>()
      .flatMap((row, i) =>
        hasGap(row, part === test)
          ? []
          : { inputs: starts.map((start) => row[start]), target: String(part.y[i]) },
      ),
  );
}

function encoded(trial: Trial, rows: readonly (readonly number[])[]): Tensor {
  const encoder = trial.encoder as Encoder;
  const records = rows.map((row) =>
    Object.fromEntries(encoder.inputs.map(({ name }, k) => [name, row[k]])),
  );
  return encodeInputs(encoder, tableOf(records)).x;
}

const quantileOf = (values: readonly number[], p: number) =>
  values.toSorted((a, b) => a - b)[Math.floor(p * (values.length - 1))];

/** For classes it follows the probability of the last one. */
function bandAt({ posterior }: Trial, x: readonly number[], rows: Tensor): Band {
  if (posterior.task === "regression") {
    const p = posterior.predict(rows) as RegressionPredictive;
    return {
      x,
      center: p.mean,
      ...p.interval(0.9),
      functions: posterior.sampleFunctions(rows, { count: SHOWN_FUNCTIONS }) as number[][],
    };
  }
  const last = (row: readonly number[]) => row[row.length - 1];
  const draws = posterior.sampleFunctions(rows, { count: 100 }).map((f) => f.map(last));
  const [lower, upper] = [0.05, 0.95].map((p) =>
    x.map((_, i) =>
      quantileOf(
        draws.map((f) => f[i]),
        p,
      ),
    ),
  );
  return {
    x,
    center: posterior.predict(rows).probabilities.map(last),
    lower,
    upper,
    functions: draws.slice(0, SHOWN_FUNCTIONS),
  };
}

/** Along one input, with the other, if any, at its median. */
function slices(
  { inputs, target }: Encoder,
  results: readonly MethodResult[],
  points: readonly Point[],
  axis: number,
): Html {
  const column = (i: number) => points.map((point) => point.inputs[i]);
  const x = gridOver(column(axis), MARGIN, 160);
  const medians = inputs.map((_, i) => quantileOf(column(i), 0.5));
  const other = 1 - axis;
  const [low, high] = inputs.length > 1 ? [0.4, 0.6].map((p) => quantileOf(column(other), p)) : [];
  const near = thinned(
    points.filter(
      (point) => inputs.length === 1 || (low <= point.inputs[other] && point.inputs[other] <= high),
    ),
  );

  const last = target.classes?.at(-1);
  const height = (point: Point) =>
    last === undefined ? Number(point.target) : Number(point.target === last);
  const domain = gridOver(points.map(height), last === undefined ? 0.5 : 0.04, 2);
  const pictures = results.map(({ method, example }): [string, Html] => [
    method,
    svg(`The fit of ${method}`, {
      ...WIDE,
      x: { label: inputs[axis].name, ticks: 5, tickFormat: "~g" },
      y: { label: last === undefined ? target.name : `Probability of ${last}`, domain, ticks: 5 },
      marks: [
        bandMarks(
          bandAt(
            example,
            x,
            encoded(
              example,
              x.map((value) => medians.with(axis, value)),
            ),
          ),
        ),
        Plot.dot(near, {
          x: (point: Point) => point.inputs[axis],
          y: height,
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
      ${inputs.length > 1 && `${inputs[other].name} is held at its median, and the dots are the rows nearest to that.`}
    </p>
    ${panels(pictures, "wide")}`;
}

function surfaces(
  { inputs, target: { classes } }: Encoder,
  results: readonly MethodResult[],
  points: readonly Point[],
): Html {
  const plane = planeOver(
    points.map((point) => point.inputs),
    MARGIN,
    32,
  );
  const colorOf = (label: unknown) =>
    CLASS_COLORS[(classes ?? []).indexOf(label as string) % CLASS_COLORS.length];

  const shading = ({ example }: MethodResult) => {
    const { posterior } = example;
    const rows = encoded(example, plane.centers);
    if (posterior.task === "regression") {
      const p = posterior.predict(rows) as RegressionPredictive;
      return {
        fill: BLUE,
        fillOpacity: p.epistemicVariance.map((v, i) => (0.8 * v) / p.variance[i]),
      };
    }
    const p = posterior.predict(rows);
    return {
      fill: p.label.map(colorOf),
      fillOpacity: p.entropy.map((h) => 0.55 * (1 - h / Math.log(p.classes.length))),
    };
  };
  const pictures = results.map((result): [string, Html] => [
    result.method,
    svg(`Where ${result.method} is unsure`, {
      ...SMALL,
      x: { label: inputs[0].name, ticks: 4 },
      y: { label: inputs[1].name, ticks: 4 },
      color: { type: "identity" },
      opacity: { domain: [0, 1] },
      marks: [
        plane.shaded(shading(result)),
        Plot.dot(thinned(points), {
          x: (point: Point) => point.inputs[0],
          y: (point: Point) => point.inputs[1],
          r: 1.4,
          fill: classes ? (point: Point) => colorOf(point.target) : INK,
        }),
      ],
    }),
  ]);
  const key = classes
    ? html`The most probable class, paler where the method is
      unsure:${classes.map((name) => html`<span class="swatch" style="background: ${colorOf(name)}"></span>${name}`)}`
    : "Darker where more of the variance is doubt about the function, and less is noise.";
  return html`<h3>Where each method is unsure</h3>
    <p>${key}</p>
    ${panels(pictures)}`;
}

export function fittedFunctions(results: readonly MethodResult[]): Html[] {
  const [{ example }] = results;
  const { encoder } = example;
  if (!encoder || encoder.inputs.length > 2 || encoder.inputs.some(({ kind }) => kind !== "number"))
    return [];
  const points = pointsOf(encoder, example);
  if (points.length === 0) return [];
  return [
    ...encoder.inputs.map((_, axis) => slices(encoder, results, points, axis)),
    ...(encoder.inputs.length === 2 ? [surfaces(encoder, results, points)] : []),
  ];
}
