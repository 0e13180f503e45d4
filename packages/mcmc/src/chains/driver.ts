import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { ChainState, Clock, Sampler, StepReport } from "../samplers/sampler";

/** Holds a chain's state between steps: on the device, if the sampler can be traced. */
export interface Driver<Position> {
  load(state: ChainState<Position>): void;
  advance(chainKey: Key, step: number): StepReport;
  state(): ChainState<Position>;
}

export function driverOf<Position>(
  sampler: Sampler<Position>,
  initial: ChainState<Position>,
  lengths: Pick<Clock, "warmup" | "steps">,
): Driver<Position> {
  type State = ChainState<Position>;
  type Tick = [chainKey: Key, step: Tensor, isWarmup: boolean, startsPeriod: boolean];
  const keyAt = T.jit((chainKey: Key, step: Tensor) => T.foldIn(chainKey, T.cast(step, "int32")));
  const move = (state: State, ...[chainKey, step, isWarmup, startsPeriod]: Tick) =>
    sampler.step(state, keyAt(chainKey, step), { ...lengths, step, isWarmup, startsPeriod });
  const tickAt = (chainKey: Key, step: number): Tick => [
    chainKey,
    T.scalar(step),
    step < lengths.warmup,
    sampler.period !== undefined && step % sampler.period === 0,
  ];

  if (sampler.isTraceable) {
    // One program serves every chain, since a call without a tick only replaces the state.
    const held = T.stateful(
      (state: State, next: State | null, ...tick: Tick | []) =>
        next ? [next, null] : move(state, ...(tick as Tick)),
      initial,
    );
    return {
      load: (state) => void held.step(state),
      advance: (chainKey, step) => held.step(null, ...tickAt(chainKey, step)) as StepReport,
      state: held.state,
    };
  }
  let current = initial;
  return {
    load: (state) => void (current = state),
    advance(chainKey, step) {
      const [state, report] = move(current, ...tickAt(chainKey, step));
      current = state;
      return report;
    },
    state: () => current,
  };
}
