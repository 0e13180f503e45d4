import {
  add,
  cast,
  div,
  minimum,
  mul,
  pow,
  scalar,
  sqrt,
  square,
  sub,
  type Tensor,
  treeMap,
  zerosLike,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { type Component, component, componentSchema } from "../options/component";
import { parseOptions, positive } from "../options/parse";
import { type Schedule, scheduleSchema } from "./schedules";

/** Parameters, with all that an optimiser remembers about them. */
export interface OptimizerState<Params> {
  /** A tree of tensors. */
  readonly params: Params;
  /** Running averages, each shaped like the parameters. */
  readonly moments: readonly Params[];
  /** How many updates have been made, as a float64 scalar. */
  readonly step: Tensor;
}

/** A gradient method, as two pure functions. */
export interface Optimizer extends Component<"optimizer"> {
  /** The state before the first update. */
  init<Params>(params: Params): OptimizerState<Params>;
  /** One step downhill. Without `steps`, the length of the run, the schedule is not applied. */
  update<Params>(
    state: OptimizerState<Params>,
    gradients: Params,
    steps?: number,
  ): OptimizerState<Params>;
}

/** Options that all optimisers share. */
export interface RateOptions {
  /** The step size, before the schedule. */
  learningRate?: number;
  /** Defaults to `cosineDecay()`. */
  schedule?: Schedule | string;
}

const share = z.number().min(0).lt(1);
const schedule = scheduleSchema.prefault("cosine");

function rateAt(
  options: { learningRate: number; schedule: Schedule },
  step: Tensor,
  steps?: number,
): Tensor {
  const { learningRate } = options;
  return steps
    ? mul(options.schedule.factor(minimum(div(step, steps), 1)), learningRate)
    : scalar(learningRate);
}

const starting =
  (moments: number): Optimizer["init"] =>
  (params) => ({
    params,
    moments: Array.from({ length: moments }, () => treeMap(zerosLike, params)),
    step: scalar(0),
  });

const adamSchema = z.strictObject({
  learningRate: positive.default(0.01),
  schedule,
  beta1: share.default(0.9),
  beta2: share.default(0.99),
  epsilon: positive.default(1e-8),
});

/**
 * Adam (Kingma and Ba, 2015): θ ← θ − η m̂ / (√v̂ + ε), where m̂ and v̂ are bias-corrected averages of
 * the gradient and its square. Defaults: η = 0.01, β₁ = 0.9, β₂ = 0.99, ε = 1e-8.
 */
export function adam(
  options?: RateOptions & { beta1?: number; beta2?: number; epsilon?: number },
): Optimizer {
  const parsed = parseOptions("adam", adamSchema, options);
  const { beta1, beta2, epsilon } = parsed;
  return {
    ...component("optimizer", "adam", parsed),
    init: starting(2),
    update({ params, moments, step: done }, gradients, steps) {
      const step = add(done, 1);
      const first = treeMap((m, g) => add(mul(m, beta1), mul(g, 1 - beta1)), moments[0], gradients);
      const second = treeMap(
        (v, g) => add(mul(v, beta2), mul(square(g), 1 - beta2)),
        moments[1],
        gradients,
      );
      // Both corrections go into two scalars, which spares two passes over the parameters.
      const correction = sqrt(sub(1, pow(beta2, step)));
      const size = div(mul(rateAt(parsed, step, steps), correction), sub(1, pow(beta1, step)));
      const floor = mul(correction, epsilon);
      const move = (p: Tensor, m: Tensor, v: Tensor) =>
        sub(p, div(mul(m, cast(size, p.dtype)), add(sqrt(v), cast(floor, p.dtype))));
      return { params: treeMap(move, params, first, second), moments: [first, second], step };
    },
  };
}

const sgdSchema = z.strictObject({
  learningRate: positive.default(0.005),
  schedule,
  momentum: share.default(0.9),
});

/** Gradient descent with momentum: v ← μ v + g, then θ ← θ − η v. Defaults: η = 0.005, μ = 0.9. */
export function sgd(options?: RateOptions & { momentum?: number }): Optimizer {
  const parsed = parseOptions("sgd", sgdSchema, options);
  return {
    ...component("optimizer", "sgd", parsed),
    init: starting(1),
    update({ params, moments, step: done }, gradients, steps) {
      const step = add(done, 1);
      const rate = rateAt(parsed, step, steps);
      const velocity = treeMap((v, g) => add(mul(v, parsed.momentum), g), moments[0], gradients);
      return {
        params: treeMap((p, v) => sub(p, mul(v, cast(rate, p.dtype))), params, velocity),
        moments: [velocity],
        step,
      };
    },
  };
}

const adagradSchema = z.strictObject({
  learningRate: positive.default(0.02),
  schedule: scheduleSchema.prefault("constant"),
});

/**
 * Adagrad (Duchi, Hazan and Singer, 2011): θ ← θ − η g / √(Σ g²), with the sum over all steps so far.
 * Its steps shrink by themselves, so its schedule defaults to a constant, with η = 0.02.
 */
export function adagrad(options?: RateOptions): Optimizer {
  const parsed = parseOptions("adagrad", adagradSchema, options);
  return {
    ...component("optimizer", "adagrad", parsed),
    init: starting(1),
    update({ params, moments, step: done }, gradients, steps) {
      const step = add(done, 1);
      const rate = rateAt(parsed, step, steps);
      const squares = treeMap((s, g) => add(s, square(g)), moments[0], gradients);
      const move = (p: Tensor, g: Tensor, s: Tensor) =>
        sub(p, div(mul(g, cast(rate, p.dtype)), add(sqrt(s), 1e-10)));
      return { params: treeMap(move, params, gradients, squares), moments: [squares], step };
    },
  };
}

export const optimizerSchema = componentSchema<Optimizer>("optimizer", () => ({
  adam,
  sgd,
  adagrad,
}));
