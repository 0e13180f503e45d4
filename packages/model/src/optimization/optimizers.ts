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
import { type Component, describeComponent } from "../components/component";
import { componentOption } from "../components/option";
import { parseOptions } from "../options/parse";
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
  /** η, the step size before the schedule. Defaults to 0.01 for Adam, 0.005 for SGD and 0.02 for Adagrad. */
  learningRate?: number;
  /** How that changes over a run. Defaults to `cosine`, and for Adagrad to `constant`. */
  schedule?: Schedule | "constant" | "cosine" | "step" | (string & {});
}

const decayRate = z.number().min(0).lt(1);
const schedule = scheduleSchema.prefault("cosine");

function computeLearningRate(
  options: { learningRate: number; schedule: Schedule },
  step: Tensor,
  steps?: number,
): Tensor {
  const { learningRate } = options;
  return steps
    ? mul(options.schedule.factor(minimum(div(step, steps), 1)), learningRate)
    : scalar(learningRate);
}

function initializeState<Params>(params: Params, momentCount: number): OptimizerState<Params> {
  const moments = Array.from({ length: momentCount }, () => treeMap(zerosLike, params));
  return { params, moments, step: scalar(0) };
}

const adamSchema = z.strictObject({
  learningRate: z.number().positive().default(0.01),
  schedule,
  beta1: decayRate.default(0.9),
  beta2: decayRate.default(0.99),
  epsilon: z.number().positive().default(1e-8),
});

/**
 * Adam (Kingma and Ba, 2015): θ ← θ − η m̂ / (√v̂ + ε), where m̂ and v̂ are bias-corrected averages of
 * the gradient and its square.
 */
export function adam(
  options?: RateOptions & {
    /** β₁, the decay of the average gradient. Defaults to 0.9. */
    beta1?: number;
    /** β₂, the decay of its average square. Defaults to 0.99. */
    beta2?: number;
    /** ε. Defaults to 1e-8. */
    epsilon?: number;
  },
): Optimizer {
  const parsed = parseOptions("adam", adamSchema, options);
  const { beta1, beta2, epsilon } = parsed;
  return {
    ...describeComponent("optimizer", "adam", parsed),
    init: (params) => initializeState(params, 2),
    update({ params, moments, step: stepsDone }, gradients, steps) {
      const step = add(stepsDone, 1);
      const first = treeMap((m, g) => add(mul(m, beta1), mul(g, 1 - beta1)), moments[0], gradients);
      const second = treeMap(
        (v, g) => add(mul(v, beta2), mul(square(g), 1 - beta2)),
        moments[1],
        gradients,
      );
      // Both corrections go into two scalars, which spares two passes over the parameters.
      const correction = sqrt(sub(1, pow(beta2, step)));
      const stepSize = div(
        mul(computeLearningRate(parsed, step, steps), correction),
        sub(1, pow(beta1, step)),
      );
      const correctedEpsilon = mul(correction, epsilon);
      const move = (p: Tensor, m: Tensor, v: Tensor) =>
        sub(p, div(mul(m, cast(stepSize, p.dtype)), add(sqrt(v), cast(correctedEpsilon, p.dtype))));
      return { params: treeMap(move, params, first, second), moments: [first, second], step };
    },
  };
}

const sgdSchema = z.strictObject({
  learningRate: z.number().positive().default(0.005),
  schedule,
  momentum: decayRate.default(0.9),
});

/** Gradient descent with momentum: v ← μ v + g, then θ ← θ − η v. */
export function sgd(
  options?: RateOptions & {
    /** μ. Defaults to 0.9. */
    momentum?: number;
  },
): Optimizer {
  const parsed = parseOptions("sgd", sgdSchema, options);
  return {
    ...describeComponent("optimizer", "sgd", parsed),
    init: (params) => initializeState(params, 1),
    update({ params, moments, step: stepsDone }, gradients, steps) {
      const step = add(stepsDone, 1);
      const rate = computeLearningRate(parsed, step, steps);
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
  learningRate: z.number().positive().default(0.02),
  schedule: scheduleSchema.prefault("constant"),
});

/**
 * Adagrad (Duchi, Hazan and Singer, 2011): θ ← θ − η g / √(Σ g²), with the sum over all steps so far.
 * Its steps shrink by themselves, so its schedule defaults to a constant.
 */
export function adagrad(options?: RateOptions): Optimizer {
  const parsed = parseOptions("adagrad", adagradSchema, options);
  return {
    ...describeComponent("optimizer", "adagrad", parsed),
    init: (params) => initializeState(params, 1),
    update({ params, moments, step: stepsDone }, gradients, steps) {
      const step = add(stepsDone, 1);
      const rate = computeLearningRate(parsed, step, steps);
      const squares = treeMap((s, g) => add(s, square(g)), moments[0], gradients);
      const move = (p: Tensor, g: Tensor, s: Tensor) =>
        sub(p, div(mul(g, cast(rate, p.dtype)), add(sqrt(s), 1e-10)));
      return { params: treeMap(move, params, gradients, squares), moments: [squares], step };
    },
  };
}

export const optimizerSchema = componentOption<Optimizer>("optimizer", () => ({
  adam,
  sgd,
  adagrad,
}));
