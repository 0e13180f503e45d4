import { checkCount, checkFlag, checkOptionKeys } from "../checks";
import { ShapeError } from "../errors";
import { traceAndRun } from "../graph/execute";
import {
  bindAll,
  findDependents,
  getProducer,
  type Graph,
  placeholder,
  replay,
} from "../graph/graph";
import type { Primitive } from "../graph/primitives";
import { arange, zeros } from "../ops/filled";
import type { Tensor } from "../tensor/tensor";
import { flattenMatching, replaceLeaves, treeLeaves } from "../tensor/tree";
import { leadingLength, rowPlaceholder } from "./batch";

/** These cost nothing inside a loop, and would be written out in full if moved ahead of it. */
const FREE_PRIMITIVES: readonly Primitive[] = ["broadcast", "transpose", "iota"];

/** The loop-invariant tensors that a body closes over. They are computed once, before the loop. */
function findCaptured(body: Graph): Tensor[] {
  const { nodes, varying } = findDependents(body);
  const captured = new Set<Tensor>();
  const visit = (x: Tensor): void => {
    if (varying.has(x) || (x.values && x.rank === 0)) return;
    const node = getProducer(x);
    if (node && FREE_PRIMITIVES.includes(node.primitive)) node.inputs.forEach(visit);
    else captured.add(x);
  };
  [...nodes.flatMap((node) => node.inputs), ...body.outputs].forEach(visit);
  return [...captured];
}

/** {@link scan} on flat lists, inside a trace. */
export function scanLeaves(
  { length, reverse }: { length: number; reverse: boolean },
  initial: readonly Tensor[],
  stacks: readonly Tensor[],
  step: (carry: Tensor[], row: Tensor[]) => [Tensor[], Tensor[]],
): [Tensor[], Tensor[]] {
  const carry = initial.map(placeholder);
  const row = stacks.map(rowPlaceholder);
  const [next, results] = step(carry, row);
  if (length === 0 || next.length + results.length === 0) {
    return [[...initial], results.map((y) => zeros([0, ...y.shape], y.dtype))];
  }
  const stepGraph = { inputs: [...carry, ...row], outputs: [...next, ...results] };
  // Closure conversion: the captured tensors become further inputs of the body.
  const captured = findCaptured(stepGraph);
  const closed = { inputs: [...stepGraph.inputs, ...captured], outputs: stepGraph.outputs };
  const inputs = closed.inputs.map(placeholder);
  const body = { inputs, outputs: replay(closed, inputs) };
  const params = { body, length, reverse, carries: carry.length, slices: row.length };
  const outputs = bindAll("scan", [...initial, ...stacks, ...captured], params);
  return [outputs.slice(0, carry.length), outputs.slice(carry.length)];
}

/**
 * Runs `step` along the first axis of `xs`, threading a carry through and stacking the outputs.
 * The step is traced once and the whole loop is one call into the device. Its gradient keeps the
 * carry of every iteration and recomputes the rest.
 *
 * @param step - Returns the next carry, with the shapes and dtypes of `initial`, and an output.
 */
export function scan<Carry, X, Y>(
  step: (carry: Carry, x: X) => readonly [Carry, Y],
  initial: Carry,
  xs: X,
  options: {
    /** Runs from the last row to the first. Outputs keep the order of `xs`. Defaults to false. */
    reverse?: boolean;
  } = {},
): [carry: Carry, outputs: Y] {
  checkOptionKeys("scan", options, ["reverse"]);
  const { reverse = false } = options;
  checkFlag("scan", "reverse", reverse);
  return traceAndRun(() => {
    const stacks = treeLeaves(xs);
    let output: Y | undefined;
    const [final, results] = scanLeaves(
      { length: leadingLength(stacks, "scan"), reverse },
      treeLeaves(initial),
      stacks,
      (carry, row) => {
        const returned = step(replaceLeaves(initial, carry), replaceLeaves(xs, row));
        if (!Array.isArray(returned))
          throw new ShapeError("The step of scan must return [carry, output].");
        output = returned[1];
        return [flattenMatching(initial, returned[0], "The next carry"), treeLeaves(output)];
      },
    );
    return [replaceLeaves(initial, final), replaceLeaves(output as Y, results)];
  });
}

/** Applies `step` to a state `count` times, as {@link scan} does. `index` is an int32 scalar from 0. */
export function loop<State>(
  count: number,
  step: (state: State, index: Tensor) => State,
  initial: State,
): State {
  checkCount("loop", "count", count);
  const scanStep = (state: State, index: Tensor) => [step(state, index), null] as const;
  return traceAndRun(() => scan(scanStep, initial, arange(count))[0]);
}
