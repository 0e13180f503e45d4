// Priors that can be sampled, and have no density.
import { OptionError } from "@fsvi/model";
import { describeComponent, parseOptions, standardize, unstandardize } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { FunctionPrior } from "./prior";

/** One function at the rows of `x`, as m or m × outputs, in your units. It is traced, and must draw from its key alone. */
export type FunctionSampler = (x: Tensor, key: Key) => Tensor;

function createImplicitPrior(
  type: string,
  options: object,
  draw: FunctionSampler,
  independentOutputs: boolean,
): FunctionPrior {
  return {
    ...describeComponent("prior", type, options),
    isGaussian: false,
    async fit({ inputs, targets, latents, likelihood }) {
      const hasTargetUnits =
        targets.scale.size === latents &&
        !(likelihood.task === "regression" && likelihood.latentUnits === "none");

      function drawOutputs(x: Tensor, key: Key): Tensor {
        if (!independentOutputs) return draw(x, key);
        return T.transpose(
          T.vmap((outputKey: Key) => draw(x, outputKey))(T.splitKeys(key, latents)),
        );
      }

      function drawFunction(x: Tensor, key: Key): Tensor {
        const f = T.cast(drawOutputs(unstandardize(x, inputs), key), "float64");
        const columns = f.rank === 1 ? T.expandDims(f, 1) : f;
        if (`${columns.shape}` !== `${x.shape[0]},${latents}`) {
          throw new T.ShapeError(
            `The prior's sampler gave [${f.shape.join(", ")}] at ${x.shape[0]} rows, but the likelihood needs ${latents} values for each.`,
          );
        }
        return hasTargetUnits ? standardize(columns, targets) : columns;
      }
      return {
        sample: (x, count, key) =>
          T.vmap((drawKey: Key) => drawFunction(x, drawKey))(T.splitKeys(key, count)),
      };
    },
  };
}

/** Any prior that you can draw functions from. It has no description, so it is not for the command line. */
export function implicitPrior(sample: FunctionSampler): FunctionPrior {
  if (typeof sample !== "function")
    throw new OptionError("implicitPrior needs a function of the inputs and a key.");
  return createImplicitPrior("implicit", {}, sample, false);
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
  changes: z.number().positive().max(100).default(3),
});

/** @param interpolate - The function at positions of m × 1, from rising change points and one more value than those, all on [0, 1]. */
function createPiecewisePrior(
  type: string,
  options: unknown,
  interpolate: (t: Tensor, changes: Tensor, values: Tensor) => Tensor,
): FunctionPrior {
  const parsed = parseOptions(type, schema, options);
  const { input, domain, range, changes } = parsed;
  // Enough for the Poisson count to exceed it almost never.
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
    const changePoints = T.matmul(T.tril(T.ones([slots, slots])), gaps);
    const f = interpolate(t, changePoints, T.randomUniform(valueKey, [slots + 1]));
    return T.add(T.mul(f, range[1] - range[0]), range[0]);
  };
  return createImplicitPrior(type, parsed, draw, true);
}

const differences = (values: Tensor) =>
  T.sub(T.slice(values, 1, values.size), T.slice(values, 0, values.size - 1));

/** Steps, each at a level of its own (Sun et al., 2019). */
export function piecewiseConstantPrior(options?: PiecewiseOptions): FunctionPrior {
  return createPiecewisePrior("piecewise-constant", options, (t, changes, values) =>
    T.add(T.slice(values, 0, 1), T.matmul(T.less(changes, t), differences(values))),
  );
}

/** Straight lines between change points, which end at the bottom of the range (Sun et al., 2019). */
export function piecewiseLinearPrior(options?: PiecewiseOptions): FunctionPrior {
  return createPiecewisePrior("piecewise-linear", options, (t, changes, values) => {
    const knots = T.pad(T.minimum(changes, 1), [[1, 0]]);
    const heights = T.mul(values, T.less(knots, 1));
    const segmentProgress = T.div(
      T.sub(t, T.slice(knots, 0, changes.size)),
      T.maximum(differences(knots), 1e-300),
    );
    return T.add(
      T.slice(heights, 0, 1),
      T.matmul(T.minimum(T.relu(segmentProgress), 1), differences(heights)),
    );
  });
}
