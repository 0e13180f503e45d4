// The plane that points live in, and what is drawn on it.
import type { Task } from "@fsvi/model";

/** The plot spans ± these. */
export const PLOT_LIMIT = { x: 4, y: 3 };

/** For regression `y` is the target; for classification it is the second input. */
export interface Point {
  readonly x: number;
  readonly y: number;
  readonly label: number;
}

/** Where a posterior is evaluated: points on a line for regression, and cells for classification. */
export const GRID = { line: 161, columns: 40, rows: 30 };

/** A posterior, as values on the grid. */
export interface Drawing {
  /** The predictive mean, or the probability of the second class. */
  readonly centre: number[];
  /** For regression, the lower and upper ends of the 90% interval. */
  readonly band: number[][];
  readonly samples: number[][];
}

/** Maps a fraction from 0 to 1 onto the range from −limit to limit. */
const toCoordinate = (fraction: number, limit: number) => limit * (2 * fraction - 1);

const cellCenters = (count: number, limit: number) =>
  Array.from({ length: count }, (_, i) => toCoordinate((i + 0.5) / count, limit));

export const lineInputs = Array.from({ length: GRID.line }, (_, i) =>
  toCoordinate(i / (GRID.line - 1), PLOT_LIMIT.x),
);

/** The centres of the cells, row by row from the top left. */
export const planeInputs = cellCenters(GRID.rows, -PLOT_LIMIT.y).flatMap((y) =>
  cellCenters(GRID.columns, PLOT_LIMIT.x).map((x) => [x, y]),
);

/** Rounds to two decimals, which keeps the printed code short. */
export const makePoint = (x: number, y: number, label = 0): Point => ({
  x: Number(x.toFixed(2)),
  y: Number(y.toFixed(2)),
  label,
});

export const examples: Record<Task, readonly Point[]> = {
  regression: [-2.4, -2.1, -1.7, -1.4, -1.1, 0.9, 1.2, 1.6, 1.9, 2.2].map((x) =>
    makePoint(x, 1.2 * Math.sin(1.4 * x) + 0.1 * Math.sin(40 * x)),
  ),
  classification: Array.from({ length: 24 }, (_, i) => {
    const label = i % 2;
    const angle = (Math.PI * Math.floor(i / 2)) / 11;
    const side = 1 - 2 * label;
    const radius = 1.3 + 0.12 * Math.sin(7 * i);
    return makePoint(
      side * (radius * Math.cos(angle) - 0.65),
      side * (radius * Math.sin(angle) - 0.3),
      label,
    );
  }),
};
