import type { Node } from "../../graph/graph";
import { splitScanOperands } from "../../graph/primitives";
import { allocate } from "../../tensor/dtype";
import type { Tensor } from "../../tensor/tensor";
import type { Library } from "./library";
import { type Program, releaseAll, Value } from "./value";

/** A loop that the host drives. Its carries and results stay wherever its body leaves them. */
export function compileLoop(
  { params, inputs, outputs }: Node<"scan">,
  body: Program,
  library: Library,
): Program {
  const { length, reverse, carries } = params;
  const widths = splitScanOperands(inputs, params)[1].map((x) => x.size / length);

  const sliceRow = (stack: Value, width: number, i: number): Value => {
    if (!stack.isOnDevice)
      return new Value(library, stack.onHost().subarray(i * width, (i + 1) * width));
    const row = library.runScoped(() => library.slice(stack.onDevice([length, width]), 0, i, 1));
    return new Value(library, undefined, row);
  };
  const stackRows = (rows: Value[], { dtype, size }: Tensor): Value => {
    if (dtype === "float32" && rows[0].isOnDevice) {
      const toMatrix = (row: Value) => row.onDevice([1, size / length]);
      const stack = library.runScoped(() => library.concat(rows.map(toMatrix), 0));
      return new Value(library, undefined, stack);
    }
    const values = allocate(dtype, size);
    rows.forEach((row, i) => values.set(row.onHost(), (i * size) / length));
    return new Value(library, values);
  };

  return (args) => {
    const [initial, stacks, constants] = splitScanOperands(args, params);
    const results: Value[][] = [];
    let carry = initial.map((x) => x.share());
    let row: Value[] = [];
    try {
      for (let step = 0; step < length; step++) {
        row = stacks.map((x, k) => sliceRow(x, widths[k], reverse ? length - 1 - step : step));
        const next = body([...carry, ...row, ...constants]);
        releaseAll([...carry, ...row]);
        carry = next.slice(0, carries);
        row = [];
        results.push(next.slice(carries));
      }
      if (reverse) results.reverse();
      const stacked = outputs.slice(carries).map((y, k) => {
        const rows = results.map((stepOutputs) => stepOutputs[k]);
        return stackRows(rows, y);
      });
      // Emptying `carry` hands its values to the caller, so they are not released below.
      return [...carry.splice(0), ...stacked];
    } finally {
      releaseAll([...carry, ...row, ...results.flat()]);
    }
  };
}
