import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { ChainState, Clock, Sampler, StepReport } from "../samplers/sampler";

/** Holds a chain's state between steps: on the device, if the sampler can be traced. */
export interface Driver<Position> {
  /** Replaces the state, to start the next chain or to resume. */
  load(state: ChainState<Position>): void;
  /** Takes the step with this number, from 0. */
  advance(chainKey: Key, step: number): StepReport;
  state(): ChainState<Position>;
}

/** What differs from one step to the next. */
interface StepInputs extends Pick<Clock, "step" | "isWarmup" | "startsPeriod"> {
  readonly chainKey: Key;
}

export function createDriver<Position>(
  sampler: Sampler<Position>,
  initial: ChainState<Position>,
  lengths: Pick<Clock, "warmup" | "steps">,
): Driver<Position> {
  type State = ChainState<Position>;
  const deriveStepKey = T.jit((chainKey: Key, step: Tensor) =>
    T.foldIn(chainKey, T.cast(step, "int32")),
  );
  const takeStep = (state: State, { chainKey, ...clock }: StepInputs) =>
    sampler.step(state, deriveStepKey(chainKey, clock.step), { ...lengths, ...clock });
  const describeStep = (chainKey: Key, step: number): StepInputs => ({
    chainKey,
    step: T.scalar(step),
    isWarmup: step < lengths.warmup,
    startsPeriod: sampler.period !== undefined && step % sampler.period === 0,
  });

  if (sampler.isTraceable) {
    // One compiled program serves every chain, since a call may replace the state instead of stepping.
    const program = T.stateful(
      (state: State, replacement: State | null, inputs?: StepInputs) =>
        replacement ? [replacement, null] : takeStep(state, inputs as StepInputs),
      initial,
    );
    return {
      load(state) {
        program.step(state);
      },
      advance: (chainKey, step) => program.step(null, describeStep(chainKey, step)) as StepReport,
      state: program.state,
    };
  }

  let current = initial;
  return {
    load(state) {
      current = state;
    },
    advance(chainKey, step) {
      const [state, report] = takeStep(current, describeStep(chainKey, step));
      current = state;
      return report;
    },
    state: () => current,
  };
}
