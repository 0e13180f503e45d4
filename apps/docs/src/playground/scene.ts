// The plane that points live in, and what is drawn on it.
import type { Task } from "@fsvi/model";

/** The plot spans ± these. */
export const REACH = { x: 4, y: 3 };

/** For regression `y` is the target; for classes it is the second input. */
export interface Point {
  readonly x: number;
  readonly y: number;
  readonly label: number;
}

/** Where a posterior is evaluated: columns for regression, and cells for classes. */
export const GRID = { line: 161, columns: 40, rows: 30 };

/** A posterior, as values on the grid. */
export interface Drawing {
  /** The predictive mean, or the probability of the second class. */
  readonly centre: number[];
  /** For regression, the lower and upper ends of the 90% interval. */
  readonly band: number[][];
  readonly samples: number[][];
}

const spaced = (count: number, reach: number, at: (i: number) => number) =>
  Array.from({ length: count }, (_, i) => reach * (2 * at(i) - 1));

export const lineInputs = spaced(GRID.line, REACH.x, (i) => i / (GRID.line - 1));

/** The centres of the cells, row by row from the top left. */
export const planeInputs = spaced(GRID.rows, -REACH.y, (i) => (i + 0.5) / GRID.rows).flatMap((y) =>
  spaced(GRID.columns, REACH.x, (i) => (i + 0.5) / GRID.columns).map((x) => [x, y]),
);

export const point = (x: number, y: number, label = 0): Point => ({
  x: Number(x.toFixed(2)),
  y: Number(y.toFixed(2)),
  label,
});

export const examples: Record<Task, readonly Point[]> = {
  regression: [-2.4, -2.1, -1.7, -1.4, -1.1, 0.9, 1.2, 1.6, 1.9, 2.2].map((x) =>
    point(x, 1.2 * Math.sin(1.4 * x) + 0.1 * Math.sin(40 * x)),
  ),
  classification: Array.from({ length: 24 }, (_, i) => {
    const label = i % 2;
    const angle = (Math.PI * Math.floor(i / 2)) / 11;
    const side = 1 - 2 * label;
    const radius = 1.3 + 0.12 * Math.sin(7 * i);
    return point(
      side * (radius * Math.cos(angle) - 0.65),
      side * (radius * Math.sin(angle) - 0.3),
      label,
    );
  }),
};
