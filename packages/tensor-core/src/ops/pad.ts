import { checkCount } from "../checks";
import { ShapeError } from "../errors";
import { traceAndRun } from "../graph/execute";
import { formatShape } from "../tensor/shape";
import { checkTensor, type Tensor } from "../tensor/tensor";
import { full } from "./filled";
import { concat } from "./shaping";

/** Surrounds `x` with a value. `margins` holds how many go before and after, along its last axes. */
export function pad(x: Tensor, margins: readonly (readonly [number, number])[], value = 0): Tensor {
  const first = checkTensor(x, "The operand of pad").rank - margins.length;
  if (first < 0)
    throw new ShapeError(`${formatShape(x.shape)} has no ${margins.length} axes to pad.`);
  for (const margin of margins) {
    checkCount("pad", "margin before", margin?.[0]);
    checkCount("pad", "margin after", margin?.[1]);
  }
  return traceAndRun(() =>
    margins.reduce((y, [before, after], i) => {
      if (before === 0 && after === 0) return y;
      const border = (width: number) => full(y.shape.with(first + i, width), value, y.dtype);
      return concat([border(before), y, border(after)], first + i);
    }, x),
  );
}
