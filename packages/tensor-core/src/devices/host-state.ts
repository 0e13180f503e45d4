import type { TensorData } from "../tensor/dtype";
import type { HeldState } from "./device";

/** Double-buffers the state, so that a step allocates nothing. */
export function holdOnHost(values: TensorData[]): HeldState {
  const current = values;
  const spare = values.map((x): TensorData => x.slice());
  return {
    advance(executable, changed, inputs, outputs) {
      executable.run(current.concat(inputs), changed.map((i) => spare[i]).concat(outputs));
      for (const i of changed) [current[i], spare[i]] = [spare[i], current[i]];
    },
    read: () => current.map((x) => x.slice()),
  };
}
