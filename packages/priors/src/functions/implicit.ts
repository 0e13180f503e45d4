// Priors that can be sampled, and have no density.
import { OptionError } from "@fsvi/model";
import { component, parseOptions, positive, restored, standardized } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { FunctionPrior } from "./prior";

/** One function at the rows of `x`, as m or m × outputs, in your units. It is traced, and must draw from its key alone. */
export type FunctionSampler = (x: Tensor, key: Key) => Tensor;

function sampled(
  type: string,
  options: object,
  draw: FunctionSampler,
  independentOutputs: boolean,
): FunctionPrior {
  return {
    ...component("prior", type, options),
    isGaussian: false,
    async fit({ inputs, targets, latents }) {
      const one = (x: Tensor, key: Key) => {
        const f = T.cast(
          independentOutputs
            ? T.transpose(T.vmap((k: Key) => draw(x, k))(T.splitKeys(key, latents)))
            : draw(x, key),
          "float64",
        );
        const shaped = f.rank === 1 ? T.expandDims(f, 1) : f;
        if (`${shaped.shape}` !== `${x.shape[0]},${latents}`) {
          throw new T.ShapeError(
            `The prior's sampler gave [${f.shape.join(", ")}] at ${x.shape[0]} rows, but the likelihood needs ${latents} values for each.`,
          );
        }
        return targets.scale.size === latents ? standardized(shaped, targets) : shaped;
      };
      return {
        sample: (x, count, key) =>
          T.vmap((k: Key) => one(restored(x, inputs), k))(T.splitKeys(key, count)),
      };
    },
  };
}

/** Any belief that you can draw functions from. It has no description, so it is not for the command line. */
export function implicitPrior(sample: FunctionSampler): FunctionPrior {
  if (typeof sample !== "function")
    throw new OptionError("implicitPrior needs a function of the inputs and a key.");
  return sampled("implicit", {}, sample, false);
}

/** Options of the piecewise priors, in your units. Each output is drawn on its own. */
export interface PiecewiseOptions {
  /** The column that the function depends on. Defaults to 0. */
  input?: number;
  /** Where it may change; beyond, it is constant. Defaults to [0, 1]. */
  domain?: readonly [number, number];
  /** Its values are uniform on this. Defaults to [0, 1]. */
  range?: readonly [number, number];
  /** The mean of the Poisson number of change points. Defaults to 3. */
  changes?: number;
}

const interval = z
  .tuple([z.number(), z.number()])
  .refine(([low, high]) => low < high, "must rise")
  .default([0, 1]);
const schema = z.strictObject({
  input: z.int().min(0).default(0),
  domain: interval,
  range: interval,
  changes: positive.max(100).default(3),
});

/** @param shape - From positions of m × 1, rising change points and one more value than those, all on [0, 1]. */
function piecewise(
  type: string,
  options: unknown,
  shape: (t: Tensor, changes: Tensor, values: Tensor) => Tensor,
): FunctionPrior {
  const parsed = parseOptions(type, schema, options);
  const { input, domain, range, changes } = parsed;
  const slots = Math.ceil(changes + 6 * Math.sqrt(changes) + 6);
  const draw: FunctionSampler = (x, key) => {
    if (x.rank !== 2 || input >= x.shape[1])
      throw new OptionError(
        `The ${type} prior reads column ${input}, but the inputs have the shape [${x.shape.slice(1)}].`,
      );
    const [gapKey, valueKey] = T.splitKey(key);
    // Exponential gaps give a Poisson number of uniform points, already in order.
    const gaps = T.div(T.log1p(T.neg(T.randomUniform(gapKey, [slots]))), -changes);
    const t = T.minimum(
      T.div(T.sub(T.slice(x, input, input + 1, 1), domain[0]), domain[1] - domain[0]),
      1,
    );
    const f = shape(
      t,
      T.matmul(T.tril(T.ones([slots, slots])), gaps),
      T.randomUniform(valueKey, [slots + 1]),
    );
    return T.add(T.mul(f, range[1] - range[0]), range[0]);
  };
  return sampled(type, parsed, draw, true);
}

const differences = (values: Tensor) =>
  T.sub(T.slice(values, 1, values.size), T.slice(values, 0, values.size - 1));

/** Steps, each at a level of its own (Sun et al., 2019). */
export function piecewiseConstantPrior(options?: PiecewiseOptions): FunctionPrior {
  return piecewise("piecewise-constant", options, (t, changes, values) =>
    T.add(T.slice(values, 0, 1), T.matmul(T.less(changes, t), differences(values))),
  );
}

/** Straight lines between change points, which end at the bottom of the range (Sun et al., 2019). */
export function piecewiseLinearPrior(options?: PiecewiseOptions): FunctionPrior {
  return piecewise("piecewise-linear", options, (t, changes, values) => {
    const knots = T.pad(T.minimum(changes, 1), [[1, 0]]);
    const heights = T.mul(values, T.less(knots, 1));
    const along = T.div(
      T.sub(t, T.slice(knots, 0, changes.size)),
      T.maximum(differences(knots), 1e-300),
    );
    return T.add(
      T.slice(heights, 0, 1),
      T.matmul(T.minimum(T.relu(along), 1), differences(heights)),
    );
  });
}
