import type { TensorData } from "../tensor/dtype";
import type { HeldState } from "./device";

/** State in two sets of arrays that take turns, so that a step allocates nothing. */
export function holdOnHost(values: TensorData[]): HeldState {
  let [current, spare] = [values, values.map((x): TensorData => x.slice())];
  return {
    advance(executable, inputs, outputs) {
      executable.run(current.concat(inputs), spare.concat(outputs));
      [current, spare] = [spare, current];
    },
    read: () => current.map((x) => x.slice()),
  };
}
