import type { Node } from "../../graph/graph";
import { scanParts } from "../../graph/primitives";
import { allocate } from "../../tensor/dtype";
import type { Tensor } from "../../tensor/tensor";
import type { Library } from "./library";
import { type Program, releaseAll, Value } from "./value";

/** A loop that the host drives. Its carries and results stay wherever its body leaves them. */
export function loopOf(
  { params, inputs, outputs }: Node<"scan">,
  body: Program,
  library: Library,
): Program {
  const { length, reverse, carries } = params;
  const widths = scanParts(inputs, params)[1].map((x) => x.size / length);

  const rowOf = (stack: Value, width: number, i: number): Value => {
    if (!stack.isOnDevice)
      return new Value(library, stack.onHost().subarray(i * width, (i + 1) * width));
    const row = library.owned(() => library.slice(stack.onDevice([length, width]), 0, i, 1));
    return new Value(library, undefined, row);
  };
  const joined = (rows: Value[], { dtype, size }: Tensor): Value => {
    if (dtype === "float32" && rows[0].isOnDevice) {
      const stack = () =>
        library.concat(
          rows.map((row) => row.onDevice([1, size / length])),
          0,
        );
      return new Value(library, undefined, library.owned(stack));
    }
    const values = allocate(dtype, size);
    rows.forEach((row, i) => values.set(row.onHost(), (i * size) / length));
    return new Value(library, values);
  };

  return (args) => {
    const [initial, stacks, constants] = scanParts(args, params);
    const results: Value[][] = [];
    let [carry, row]: Value[][] = [initial.map((x) => x.share()), []];
    try {
      for (let step = 0; step < length; step++) {
        row = stacks.map((x, k) => rowOf(x, widths[k], reverse ? length - 1 - step : step));
        const next = body([...carry, ...row, ...constants]);
        releaseAll([...carry, ...row]);
        [carry, row] = [next.slice(0, carries), []];
        results.push(next.slice(carries));
      }
      if (reverse) results.reverse();
      const stacked = outputs.slice(carries).map((y, k) =>
        joined(
          results.map((rows) => rows[k]),
          y,
        ),
      );
      return [...carry.splice(0), ...stacked];
    } finally {
      releaseAll([...carry, ...row, ...results.flat()]);
    }
  };
}
