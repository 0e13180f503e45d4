import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Bijection, createLayeredFlow, type Flow } from "../flow";

const schema = z.strictObject({ layers: z.int().positive().max(200).default(5) });

/** The symbols of {@link planarFlow}'s formula, with u before it is constrained. */
interface PlanarParams {
  readonly u: Tensor;
  readonly w: Tensor;
  readonly b: Tensor;
}

/** The direction û, and the slope w·û, which is kept above −1 so that the map can be inverted. */
function constrainDirection({ u, w }: PlanarParams): { direction: Tensor; slope: Tensor } {
  const rawSlope = T.matmul(w, u);
  const slope = T.sub(T.softplus(rawSlope), 1);
  const correction = T.div(T.sub(slope, rawSlope), T.matmul(w, w));
  return { slope, direction: T.add(u, T.mul(w, correction)) };
}

/** The derivative of slope · tanh s, from the value of tanh s. */
const scaledTanhDerivative = (slope: Tensor, tanh: Tensor) =>
  T.mul(slope, T.sub(1, T.square(tanh)));

const BISECTION_STEPS = 40;

/** Solves s + slope · tanh s = target by bisection. The root is within |slope| of the target. */
function bisect(slope: Tensor, target: Tensor): Tensor {
  function halveBracket({ low, high }: Record<"low" | "high", Tensor>) {
    const middle = T.mul(T.add(low, high), 0.5);
    const isBelow = T.less(T.add(middle, T.mul(slope, T.tanh(middle))), target);
    return { low: T.where(isBelow, middle, low), high: T.where(isBelow, high, middle) };
  }
  const bracket = { low: T.sub(target, T.abs(slope)), high: T.add(target, T.abs(slope)) };
  return T.loop(BISECTION_STEPS, halveBracket, bracket).low;
}

/** The same root, but differentiable: bisection finds it, and two Newton steps from there give its derivatives. */
function solvePreactivation(slope: Tensor, target: Tensor): Tensor {
  function newtonStep(s: Tensor): Tensor {
    const residual = T.sub(T.add(s, T.mul(slope, T.tanh(s))), target);
    const derivative = T.add(scaledTanhDerivative(slope, T.tanh(s)), 1);
    return T.sub(s, T.div(residual, derivative));
  }
  const root = bisect(T.stopGradient(slope), T.stopGradient(target));
  return newtonStep(newtonStep(root));
}

/** The raw slope whose softplus is 1, so that û is 0. */
const IDENTITY_RAW_SLOPE = Math.log(Math.E - 1);

const createPlanarLayer = (dimension: number): Bijection<PlanarParams> => ({
  init(key, drawTypical) {
    const w = T.div(T.randomNormal(T.foldIn(key, 0), [dimension]), Math.sqrt(dimension));
    const pointKey = T.foldIn(key, 1);
    const pointOnPlane = drawTypical?.(pointKey) ?? T.randomNormal(pointKey, [dimension]);
    return {
      w,
      u: T.mul(w, T.div(IDENTITY_RAW_SLOPE, T.matmul(w, w))),
      b: T.neg(T.matmul(w, pointOnPlane)),
    };
  },
  forward(params, rows) {
    const { direction, slope } = constrainDirection(params);
    const activation = T.tanh(T.add(T.matmul(rows, params.w), params.b));
    return {
      value: T.add(rows, T.mul(T.expandDims(activation, 1), direction)),
      logDet: T.log1p(scaledTanhDerivative(slope, activation)),
    };
  },
  inverse(params, rows) {
    const { direction, slope } = constrainDirection(params);
    const projection = T.add(T.matmul(rows, params.w), params.b);
    const activation = T.tanh(solvePreactivation(slope, projection));
    return {
      value: T.sub(rows, T.mul(T.expandDims(activation, 1), direction)),
      logDet: T.neg(T.log1p(scaledTanhDerivative(slope, activation))),
    };
  },
});

/**
 * Layers that each stretch space across one hyperplane (Rezende and Mohamed, 2015). A row costs O(D) a layer.
 *
 * ```math
 * F(z) = z + \hat u \tanh(w^\top z + b), \qquad \log\det = \log\big(1 + w^\top \hat u \,(1 - \tanh^2(w^\top z + b))\big)
 * ```
 *
 * Its parameters are a list of `{ u, w, b }`, one for each layer.
 */
export function planarFlow(options?: {
  /** The number of layers, at most 200. Defaults to 5. */
  layers?: number;
}): Flow {
  const parsed = parseOptions("planarFlow", schema, options);
  return createLayeredFlow("planar", parsed, parsed.layers, createPlanarLayer);
}
