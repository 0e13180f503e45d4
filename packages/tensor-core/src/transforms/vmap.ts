import { ShapeError } from "../errors";
import { traceAndRun } from "../graph/execute";
import { moveAxis } from "../ops/shaping";
import type { Tensor } from "../tensor/tensor";
import { replaceLeaves, treeLeaves, treeMap } from "../tensor/tree";
import { batchGraph, leadingLength, markBatched, rowPlaceholder } from "./batch";
import { RULES } from "./rules";

/**
 * Turns a function of one example into one of a batch, without a loop. Results have the batch as
 * their first axis.
 *
 * @param axes - For each argument, the axis to map over, or `null` to pass it whole. The default is 0.
 */
export function vmap<Args extends unknown[], Y>(
  f: (...args: Args) => Y,
  axes?: readonly (number | null)[],
): (...args: Args) => Y {
  return (...args) =>
    traceAndRun(() => {
      if (axes && axes.length !== args.length) {
        throw new ShapeError(`vmap has ${axes.length} axes for ${args.length} arguments.`);
      }
      const batches: Tensor[] = [];
      const inputs: Tensor[] = [];
      const examples = args.map((arg, i) => {
        const axis = axes ? axes[i] : 0;
        if (axis === null) return arg;
        return treeMap((x) => {
          const batch = moveAxis(x, axis, 0);
          const example = rowPlaceholder(batch);
          batches.push(batch);
          inputs.push(example);
          return example;
        }, arg);
      });
      const size = leadingLength(batches, "vmap");
      const y = f(...(examples as Args));
      const graph = { inputs, outputs: treeLeaves(y) };
      return replaceLeaves(y, batchGraph(graph, batches.map(markBatched), size, RULES));
    });
}
