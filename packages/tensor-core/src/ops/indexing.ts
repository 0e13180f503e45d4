import { checkCount } from "../checks";
import { DTypeError, IndexError, ShapeError } from "../errors";
import { traceAndRun } from "../graph/execute";
import { bind } from "../graph/graph";
import { tensor } from "../tensor/create";
import type { DType } from "../tensor/dtype";
import { formatShape, range, resolveAxis, sameShape } from "../tensor/shape";
import { checkTensor, isTensor, type Tensor } from "../tensor/tensor";
import { cast, equal } from "./elementwise";
import { arange } from "./filled";
import { expandDims, moveAxis, transpose } from "./shaping";

/** Positions along an axis: an int32 tensor, a list or a single one. */
export type Indices = Tensor | ArrayLike<number> | number;

function toIndexTensor(indices: Indices, length: number): Tensor {
  const result = isTensor(indices) ? indices : tensor(indices, { dtype: "int32" });
  if (result.dtype !== "int32") throw new DTypeError(`Indices must be int32, not ${result.dtype}.`);
  if (length === 0 && result.size > 0)
    throw new IndexError("An axis of length 0 has no valid index.");
  return result;
}

/**
 * Picks positions along an axis, which is replaced by the axes of `indices`.
 *
 * @throws {@link IndexError} for a position outside the axis, negative ones included.
 */
export function gather(x: Tensor, indices: Indices, axis = 0): Tensor {
  const resolvedAxis = resolveAxis(axis, checkTensor(x, "The operand of gather").rank);
  const indexTensor = toIndexTensor(indices, x.shape[resolvedAxis]);
  return traceAndRun(() => {
    const rows = bind("gather", [moveAxis(x, resolvedAxis, 0), indexTensor], {});
    const others = range(rows.rank).slice(indexTensor.rank);
    return transpose(rows, others.toSpliced(resolvedAxis, 0, ...range(indexTensor.rank)));
  });
}

/** A table of `length` rows of zeros, with each row of `rows` added at its index. */
export function scatterAdd(rows: Tensor, indices: Indices, length: number): Tensor {
  checkCount("scatterAdd", "length", length);
  const indexTensor = toIndexTensor(indices, length);
  const { shape } = checkTensor(rows, "The operand of scatterAdd");
  if (!sameShape(shape.slice(0, indexTensor.rank), indexTensor.shape)) {
    throw new ShapeError(
      `Rows of shape ${formatShape(rows.shape)} do not fit indices of shape ${formatShape(indexTensor.shape)}.`,
    );
  }
  return traceAndRun(() => bind("scatterAdd", [rows, indexTensor], { rows: length }));
}

/** Appends an axis of `length` zeros with a 1 at each index. An index outside it gives all zeros. */
export function oneHot(indices: Indices, length: number, dtype: DType = "float64"): Tensor {
  checkCount("oneHot", "length", length);
  return traceAndRun(() => {
    const column = expandDims(toIndexTensor(indices, length), -1);
    return cast(equal(column, arange(length)), dtype);
  });
}
