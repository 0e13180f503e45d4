import { type Inputs, OptionError } from "@fsvi/model";
import {
  describeComponent,
  fitScaling,
  parseOptions,
  readInputs,
  standardize,
} from "@fsvi/model/authoring";
import {
  add,
  equal,
  max,
  min,
  mul,
  randomNormal,
  randomUniform,
  splitKey,
  sub,
  tensor,
  where,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { type ContextSampler, flattenPixels, drawRows } from "./context";

/** Options of {@link boxContext}. */
export interface BoxOptions {
  /** How far past the training range to reach on each side, as a share of it. Defaults to 0.5. */
  margin?: number;
  /** The lower corner in your units, in place of that: one number, or one per column or channel. Defaults to what `margin` gives. */
  lower?: number | readonly number[];
  /** The upper corner, likewise. Defaults to what `margin` gives. */
  upper?: number | readonly number[];
}

const corner = z.union([z.number(), z.array(z.number())]).optional();
const boxSchema = z.strictObject({
  margin: z.number().min(0).default(0.5),
  lower: corner,
  upper: corner,
});

/**
 * Uniform on a box around the training inputs; for images, on each channel's range. A constant input
 * counts as having a range of 1.
 */
export function boxContext(options?: BoxOptions): ContextSampler {
  const parsed = parseOptions("boxContext", boxSchema, options);
  return {
    ...describeComponent("context sampler", "box", parsed),
    bind({ x: examples, inputs }) {
      const x = flattenPixels(examples);
      const columns = x.shape[1];
      const readCorner = (name: "lower" | "upper") => {
        const value = parsed[name];
        if (Array.isArray(value) && value.length !== columns) {
          throw new OptionError(
            `boxContext: ${name} has ${value.length} values for ${columns} inputs.`,
          );
        }
        return value === undefined ? undefined : standardize(tensor(value), inputs);
      };
      const range = sub(max(x, 0), min(x, 0));
      const margin = mul(where(equal(range, 0), 1, range), parsed.margin);
      const lower = readCorner("lower") ?? sub(min(x, 0), margin);
      const width = sub(readCorner("upper") ?? add(max(x, 0), margin), lower);
      if (min(width).item() < 0) throw new OptionError("boxContext: lower is above upper.");
      return (key, count) =>
        add(lower, mul(randomUniform(key, examples.shape.with(0, count)), width));
    },
  };
}

/**
 * Training inputs chosen at random, each moved by Gaussian noise. With many inputs this stays near the data, where a box is mostly empty.
 */
export function dataContext(options?: {
  /** The noise's standard deviation, as a multiple of each column's. Defaults to 0. */
  noise?: number;
}): ContextSampler {
  const parsed = parseOptions(
    "dataContext",
    z.strictObject({ noise: z.number().min(0).default(0) }),
    options,
  );
  return {
    ...describeComponent("context sampler", "data", parsed),
    bind({ x }) {
      const deviations = mul(fitScaling(x).scale, parsed.noise);
      return (key, count) => {
        const [rowKey, noiseKey] = splitKey(key);
        return add(
          drawRows(x, rowKey, count),
          mul(randomNormal(noiseKey, x.shape.with(0, count)), deviations),
        );
      };
    },
  };
}

/**
 * Your own inputs, such as unlabelled rows, auxiliary images or a grid of future times. Asked for exactly as many as
 * there are, it gives each once; otherwise it draws with replacement.
 */
export function pointsContext(options: {
  /** In your units. */
  points: Inputs;
}): ContextSampler {
  const given = parseOptions(
    "pointsContext",
    z.strictObject({ points: z.custom<Inputs>() }),
    options,
  );
  const points = readInputs(given.points, "points");
  if (points.size === 0) throw new OptionError("pointsContext: points is empty.");
  return {
    ...describeComponent("context sampler", "points", {
      points: { toJSON: () => points.toArray() },
    }),
    bind({ x, inputs }) {
      const pool = standardize(readInputs(points, "points", x.shape.slice(1)), inputs);
      return (key, count) => (count === pool.shape[0] ? pool : drawRows(pool, key, count));
    },
  };
}
