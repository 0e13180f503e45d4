// Reads the user's arrays as finite float64 tensors.
import * as T from "@fsvi/tensor-core";
import type { Shape, Tensor } from "@fsvi/tensor-core";
import { DataError } from "../errors";
import type { Inputs, Rows } from "./data";

const formatShape = (shape: Shape) => `[${shape.join(", ")}]`;

function toFloat64Tensor(values: Inputs, name: string): Tensor {
  if (values instanceof T.Tensor) return T.cast(values, "float64");
  try {
    return T.tensor(values, { dtype: "float64" });
  } catch (cause) {
    if (!(cause instanceof T.FsviError)) throw cause;
    const hasTextTargets = name === "y" && cause.message.includes('"');
    const hint = hasTextTargets ? ' For labels, pass task: "classification".' : "";
    throw new DataError(`${name} must be rows of numbers. ${cause.message}${hint}`, { cause });
  }
}

const isAllFinite = T.jit((x: Tensor) => T.min(T.less(T.abs(x), Infinity)));

/** @param onHost - Reads the values here, which is slower, but works inside a transform too. */
function requireFinite(x: Tensor, name: string, onHost = false): Tensor {
  if (x.size === 0 || (!onHost && isAllFinite(x).item())) return x;
  const values = x.data();
  const bad = values.findIndex((value) => !Number.isFinite(value));
  if (bad < 0) return x;

  const width = x.size / x.shape[0];
  const row = Math.floor(bad / width);
  const place = x.rank > 2 ? `in image ${row}` : `at row ${row}, column ${bad % width}`;
  throw new DataError(`${name} has ${values[bad]} ${place}. Fill in or drop missing values.`);
}

/**
 * Rows as a finite float64 matrix. A flat list is one column.
 *
 * @param name - What an error calls them.
 * @param expected - The sizes that they must have.
 */
export function readMatrix(
  values: Rows,
  name: string,
  expected: {
    /** How many rows. Defaults to any number. */
    rows?: number;
    /** How many columns. Defaults to any number. */
    columns?: number;
  } = {},
): Tensor {
  const given = toFloat64Tensor(values, name);
  const shape = formatShape(given.shape);
  if (given.rank < 1 || given.rank > 2)
    throw new DataError(`${name} must be rows of numbers, but has the shape ${shape}.`);

  const rows = given.shape[0];
  const impliedColumns = rows === 0 ? (expected.columns ?? 1) : 1;
  const columns = given.shape[1] ?? impliedColumns;
  const needed = [expected.rows ?? rows, expected.columns ?? columns];
  if (rows !== needed[0] || columns !== needed[1]) {
    throw new DataError(
      `${name} has the shape ${shape}, but ${formatShape(needed)} is needed: one row per example.`,
    );
  }
  return T.reshape(requireFinite(given, name, !(values instanceof T.Tensor)), [rows, columns]);
}

/**
 * Inputs as a finite float64 tensor: n × columns, or n × height × width × channels.
 *
 * @param name - What an error calls them.
 * @param expected - The shape of one example. Images may also come as flat rows of their pixels, in row-major order.
 */
export function readInputs(values: Inputs, name: string, expected?: Shape): Tensor {
  const given = toFloat64Tensor(values, name);
  const isTable = expected ? expected.length === 1 : given.rank <= 2;
  if (isTable) return readMatrix(given, name, { columns: expected?.[0] });

  const [rows, ...exampleShape] = given.shape;
  const imageShape = expected ?? (exampleShape.length === 2 ? [...exampleShape, 1] : exampleShape);
  const pixels = imageShape.reduce((a, b) => a * b, 1);
  const isImages = [`${exampleShape}`, `${exampleShape},1`].includes(`${imageShape}`);
  const isFlatImages = `${exampleShape}` === `${pixels}`;
  const isEmptyList = rows === 0 && exampleShape.length === 0;
  if (imageShape.length !== 3 || !(isImages || isFlatImages || isEmptyList)) {
    const needed = expected?.join(", ") ?? "height, width, channels";
    throw new DataError(
      `${name} has the shape ${formatShape(given.shape)}, but images of [n, ${needed}] are needed.`,
    );
  }
  return requireFinite(T.reshape(given, [rows, ...imageShape]), name);
}

/** One row per pixel and one column per channel. A table stays as it is. */
export const flattenPixels = (x: Tensor): Tensor => T.reshape(x, [-1, x.shape[x.rank - 1]]);

export function requireCounts(y: Tensor): void {
  const values = y.data();
  const bad = values.findIndex((value) => !Number.isInteger(value) || value < 0);
  if (bad < 0) return;
  throw new DataError(
    `y has ${values[bad]} at row ${Math.floor(bad / y.shape[1])}, but counts are whole numbers from 0.`,
  );
}
