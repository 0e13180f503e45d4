// A program can hold several copies of this package: the ES module beside the CommonJS one, or two
// installed versions. They act as one engine by keeping their mutable state on `globalThis`.

/**
 * Copies with the same number read each other's tensors and graph nodes, and share a device. Raise
 * it with any change to the fields of `Tensor`, `Node`, `Graph`, `Device`, `Executable` or
 * `HeldState`, to the primitives and their parameters, or to a value given to {@link shareState}.
 */
export const PROTOCOL_VERSION = 1;

/** The state called `name` in all copies with this protocol version. The first to ask supplies it. */
export function shareState<State extends object>(name: string, initial: State): State {
  const key = Symbol.for(`fsvi.tensor-core.v${PROTOCOL_VERSION}.${name}`);
  if (!(key in globalThis)) Object.defineProperty(globalThis, key, { value: initial });
  return Reflect.get(globalThis, key) as State;
}
