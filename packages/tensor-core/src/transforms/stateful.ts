import { currentDevice } from "../devices/select";
import { ShapeError, TraceError } from "../errors";
import { allocateLike, isTracing } from "../graph/execute";
import { requireValues, Tensor } from "../tensor/tensor";
import { flattenMatching, replaceLeaves, treeLeaves } from "../tensor/tree";
import { createCompiler } from "./jit";

/** A compiled step together with its state, as {@link stateful} returns it. */
export interface Stateful<State, Args extends unknown[], Output> {
  /** Advances the state and returns the step's output. If it throws, the state is as before. */
  step(...args: Args): Output;
  /** A copy of the current state. */
  state(): State;
}

/**
 * Compiles `step` as {@link jit} does, and keeps its state on the device between calls. A call
 * then allocates only its output, however large the state: use it for training and sampling.
 *
 * @param step - Returns the next state, with the shapes and dtypes of `initial`, and an output.
 */
export function stateful<State, Args extends unknown[], Output>(
  step: (state: State, ...args: Args) => readonly [State, Output],
  initial: State,
): Stateful<State, Args, Output> {
  const specs = treeLeaves(initial);
  let device = currentDevice();
  let held = device.hold(specs.map((x) => x.data()));

  const getProgram = createCompiler((leaves, ...args: Args) => {
    const returned = step(replaceLeaves(initial, leaves), ...args);
    if (!Array.isArray(returned))
      throw new ShapeError("A stateful step must return [state, output].");
    const next = flattenMatching(initial, returned[0], "The next state");
    // A tensor that the step returns unchanged is not copied.
    const changed = next.flatMap((leaf, i) => (leaf === leaves[i] ? [] : [i]));
    // The program's outputs are the changed state and then the step's output, in this order.
    return { state: changed.map((i) => next[i]), output: returned[1] as Output, changed };
  }, specs);

  return {
    step(...args) {
      if (isTracing())
        throw new TraceError("A stateful step cannot run inside a transform. Use scan.");
      const { executable, result, outputs } = getProgram(args);
      const results = outputs.slice(result.changed.length).map(allocateLike);
      if (device !== currentDevice()) {
        device = currentDevice();
        held = device.hold(held.read());
      }
      held.advance(
        executable,
        result.changed,
        treeLeaves(args).map(requireValues),
        results.map(requireValues),
      );
      return replaceLeaves(result.output, results);
    },
    state() {
      const leaves = held
        .read()
        .map((values, i) => new Tensor(specs[i].shape, specs[i].dtype, values));
      return replaceLeaves(initial, leaves);
    },
  };
}
