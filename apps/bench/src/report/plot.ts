import * as Plot from "@observablehq/plot";
import { parseHTML } from "linkedom";
import { Html } from "./html";

export const INK = "#1d2430";
export const BLUE = "#2a66c9";
export const ORANGE = "#e0701b";
export const GREY = "#9aa3b2";
export const CLASS_COLORS = [
  BLUE,
  ORANGE,
  "#2e9e6b",
  "#b5459b",
  "#7a5cd6",
  "#c9a227",
  "#21a5b8",
  "#d1494e",
  "#7d6248",
  GREY,
];

export const SMALL = { width: 260, height: 240 };
export const WIDE = { width: 350, height: 260 };

/** A plot as static SVG. `description` is what a screen reader says. */
export function renderSvg(description: string, options: Plot.PlotOptions): Html {
  const { document } = parseHTML("<html></html>");
  const element = Plot.plot({
    document,
    ariaLabel: description,
    marginLeft: 46,
    marginTop: 24,
    marginBottom: 36,
    style: { fontSize: "11px" },
    ...options,
  });
  element.setAttribute("role", "img");
  // Hundredths of a pixel are plenty, and halve the file.
  for (const mark of element.querySelectorAll("circle, line, path, rect")) {
    for (const { name, value } of mark.attributes)
      mark.setAttribute(name, value.replace(/(\.\d\d)\d+/g, "$1"));
  }
  return new Html(element.outerHTML);
}

/** At most `limit` items, evenly spread. */
export function subsample<T>(items: readonly T[], limit = 400): T[] {
  const stride = Math.ceil(items.length / limit);
  return items.filter((_, i) => i % stride === 0);
}

export function extent(values: readonly number[]): [number, number] {
  return values.reduce<[number, number]>(
    ([low, high], v) => [Math.min(low, v), Math.max(high, v)],
    [Infinity, -Infinity],
  );
}

/** `count` even steps over the values' range, widened by a share `margin` on each side. */
export function makeGrid(values: readonly number[], margin: number, count: number): number[] {
  const [low, high] = extent(values);
  const padding = (high - low || 1) * margin;
  return Array.from(
    { length: count },
    (_, i) => low - padding + ((high - low + 2 * padding) * i) / (count - 1),
  );
}

/**
 * A grid of `width` × `width` cells around points in the plane, to be shaded by the predictions at
 * their centres.
 */
export function makePlaneGrid(
  points: readonly (readonly number[])[],
  margin: number,
  width: number,
): {
  centers: number[][];
  shade(shading: Pick<Plot.RectOptions, "fill" | "fillOpacity">): Plot.Markish;
} {
  const [xEdges, yEdges] = [0, 1].map((axis) =>
    makeGrid(
      points.map((point) => point[axis]),
      margin,
      width + 1,
    ),
  );
  const cells = xEdges
    .slice(1)
    .flatMap((x2, i) => yEdges.slice(1).map((y2, j) => ({ x1: xEdges[i], x2, y1: yEdges[j], y2 })));
  return {
    centers: cells.map(({ x1, x2, y1, y2 }) => [(x1 + x2) / 2, (y1 + y2) / 2]),
    shade: (shading) =>
      Plot.rect(cells, {
        x1: "x1",
        x2: "x2",
        y1: "y1",
        y2: "y2",
        shapeRendering: "crispEdges",
        ...shading,
      }),
  };
}

/** A band around a centre line, with some sampled functions. */
export interface Band {
  readonly x: readonly number[];
  readonly center: readonly number[];
  readonly lower: readonly number[];
  readonly upper: readonly number[];
  readonly functions: readonly (readonly number[])[];
}

export function bandMarks({ x, center, lower, upper, functions }: Band): Plot.Markish[] {
  return [
    Plot.areaY(x, { x, y1: lower, y2: upper, fill: BLUE, fillOpacity: 0.2, clip: true }),
    ...functions.map((y) =>
      Plot.lineY(x, { x, y, stroke: BLUE, strokeOpacity: 0.35, strokeWidth: 0.7, clip: true }),
    ),
    Plot.lineY(x, { x, y: center, stroke: BLUE, strokeWidth: 1.4, clip: true }),
  ];
}

export const diagonalMark = ([low, high]: readonly number[]): Plot.Markish =>
  Plot.line(
    [
      [low, low],
      [high, high],
    ],
    { stroke: GREY, strokeDasharray: "4 3" },
  );
