import { reshape, type Shape, type Tensor, type TensorValues } from "@fsvi/tensor-core";
import { DataError } from "../errors";
import { requireFinite, type Rows, toMatrix, toTensor } from "./data";

/** {@link Rows}, or images as n × height × width × channels. One channel needs no axis. */
export type Inputs = Rows | readonly TensorValues[];

/**
 * Finite float64 inputs, as n × columns or n × height × width × channels. An `expected` shape of
 * images is also met by flat rows of their pixels, in row-major order.
 */
export function toInputs(values: Inputs, name: string, expected?: Shape): Tensor {
  const given = toTensor(values, name);
  if (expected ? expected.length === 1 : given.rank <= 2) {
    return toMatrix(given, name, { columns: expected?.[0] });
  }
  const [rows, ...own] = given.shape;
  const shape = expected ?? (own.length === 2 ? [...own, 1] : own);
  const pixels = shape.reduce((a, b) => a * b, 1);
  const fits = [`${own}`, `${own},1`].includes(`${shape}`) || `${own}` === `${pixels}`;
  if (shape.length !== 3 || !(fits || (rows === 0 && own.length === 0))) {
    const wanted = expected?.join(", ") ?? "height, width, channels";
    throw new DataError(
      `${name} has the shape [${given.shape.join(", ")}], but images of [n, ${wanted}] are needed.`,
    );
  }
  return requireFinite(reshape(given, [rows, ...shape]), name);
}

/** One row per pixel and one column per channel. A table stays as it is. */
export const byChannel = (x: Tensor): Tensor => reshape(x, [-1, x.shape[x.rank - 1]]);
