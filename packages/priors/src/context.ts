// Where a function-space method compares its functions with the prior. The prior has no say
// anywhere else, so the points should cover every input at which you will predict.
import { type Component, OptionError, type Problem, type Rows } from "@fsvi/model";
import {
  component,
  type ComponentSchema,
  componentSchema,
  parseOptions,
  positive,
  scalingOf,
  standardized,
  toMatrix,
} from "@fsvi/model/internal";
import {
  add,
  concat,
  equal,
  gather,
  type Key,
  max,
  min,
  mul,
  randomInt,
  randomNormal,
  randomUniform,
  splitKey,
  sub,
  type Tensor,
  tensor,
  where,
} from "@fsvi/tensor-core";
import { z } from "zod";

/** Draws `count` standardised inputs, as a float64 matrix. It can be traced. */
export type DrawContext = (key: Key, count: number) => Tensor;

/** A distribution of context points. */
export interface ContextSampler extends Component<"context sampler"> {
  /** Ties it to the training inputs and their units. */
  bind(problem: Pick<Problem, "x" | "inputs">): DrawContext;
}

/** Options of {@link boxContext}. */
export interface BoxOptions {
  /** How far past the training range to reach on each side, as a share of it. Defaults to 0.5. */
  margin?: number;
  /** The lower corner in your units, in place of that: one number, or one per input. */
  lower?: number | readonly number[];
  /** The upper corner, likewise. */
  upper?: number | readonly number[];
}

const corner = z.union([z.number(), z.array(z.number())]).optional();
const boxSchema = z.strictObject({
  margin: z.number().min(0).default(0.5),
  lower: corner,
  upper: corner,
});

/** Uniform on a box around the training inputs. A constant input counts as having a range of 1. */
export function boxContext(options?: BoxOptions): ContextSampler {
  const parsed = parseOptions("boxContext", boxSchema, options);
  return {
    ...component("context sampler", "box", parsed),
    bind({ x, inputs }) {
      const columns = x.shape[1];
      const given = (name: "lower" | "upper") => {
        const value = parsed[name];
        if (Array.isArray(value) && value.length !== columns) {
          throw new OptionError(
            `boxContext: ${name} has ${value.length} values for ${columns} inputs.`,
          );
        }
        return value === undefined ? undefined : standardized(tensor(value), inputs);
      };
      const range = sub(max(x, 0), min(x, 0));
      const reach = mul(where(equal(range, 0), 1, range), parsed.margin);
      const lower = given("lower") ?? sub(min(x, 0), reach);
      const width = sub(given("upper") ?? add(max(x, 0), reach), lower);
      if (min(width).item() < 0) throw new OptionError("boxContext: lower is above upper.");
      return (key, count) => add(lower, mul(randomUniform(key, [count, columns]), width));
    },
  };
}

const randomRows = (pool: Tensor, key: Key, count: number) =>
  gather(pool, randomInt(key, pool.shape[0], [count]));

/**
 * Training inputs chosen at random, each moved by Gaussian noise of `noise` (0 by default) standard
 * deviations of each column. With many inputs this stays near the data, where a box is mostly empty.
 */
export function dataContext(options?: { noise?: number }): ContextSampler {
  const parsed = parseOptions(
    "dataContext",
    z.strictObject({ noise: z.number().min(0).default(0) }),
    options,
  );
  return {
    ...component("context sampler", "data", parsed),
    bind({ x }) {
      const spread = mul(scalingOf(x).scale, parsed.noise);
      return (key, count) => {
        const [rowKey, noiseKey] = splitKey(key);
        return add(
          randomRows(x, rowKey, count),
          mul(randomNormal(noiseKey, [count, x.shape[1]]), spread),
        );
      };
    },
  };
}

/**
 * Your own inputs, such as unlabelled rows or a grid of future times. Asked for exactly as many as
 * there are, it gives each once; otherwise it draws with replacement.
 */
export function pointsContext(options: { points: Rows }): ContextSampler {
  const given = parseOptions(
    "pointsContext",
    z.strictObject({ points: z.custom<Rows>() }),
    options,
  );
  const points = toMatrix(given.points, "points");
  if (points.size === 0) throw new OptionError("pointsContext: points is empty.");
  return {
    ...component("context sampler", "points", { points: points.toArray() }),
    bind({ x, inputs }) {
      const pool = standardized(toMatrix(points, "points", { columns: x.shape[1] }), inputs);
      return (key, count) => (count === pool.shape[0] ? pool : randomRows(pool, key, count));
    },
  };
}

/** Several samplers, each giving a fixed share of the points in proportion to its weight (equal by default). */
export function mixedContext(options: {
  samplers: readonly ContextSampler[];
  weights?: readonly number[];
}): ContextSampler {
  const schema = z
    .strictObject({
      samplers: z.array(contextSchema).min(1),
      weights: z.array(positive).optional(),
    })
    .refine(
      (o) => !o.weights || o.weights.length === o.samplers.length,
      "there must be one weight per sampler",
    );
  const parsed = parseOptions("mixedContext", schema, options);
  const weights = parsed.weights ?? parsed.samplers.map(() => 1);
  const before = (i: number) => weights.slice(0, i).reduce((a, b) => a + b, 0);
  return {
    ...component("context sampler", "mixed", parsed),
    bind(problem) {
      const draws = parsed.samplers.map((sampler) => sampler.bind(problem));
      return (key, count) => {
        const boundary = (i: number) => Math.round((count * before(i)) / before(weights.length));
        return concat(
          splitKey(key, draws.length).map((k, i) => draws[i](k, boundary(i + 1) - boundary(i))),
        );
      };
    },
  };
}

export const contextSchema: ComponentSchema<ContextSampler> = componentSchema<ContextSampler>(
  "context sampler",
  () => ({
    box: boxContext,
    data: dataContext,
    points: pointsContext,
    mixed: mixedContext,
  }),
);
