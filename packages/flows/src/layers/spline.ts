import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { createLayeredFlow, type Flow } from "../flow";
import {
  type CouplingOptions,
  couplingOptions,
  createCouplingLayer,
  type ElementwiseTransform,
  type Transformed,
} from "./coupling";

/** Options of {@link splineCoupling}. */
export interface SplineOptions extends CouplingOptions {
  /** The number of bins of each spline, from 2 to 64. Defaults to 8. */
  bins?: number;
  /** Outside ± this a spline is the identity. Defaults to 4. */
  bound?: number;
}

const schema = z.strictObject({
  ...couplingOptions,
  bins: z.int().positive().min(2).max(64).default(8),
  bound: z.number().positive().default(4),
});

/** The least share of the interval that a bin takes. */
const MIN_BIN_SHARE = 1e-3;

/** The least derivative at a knot. */
const MIN_SLOPE = 1e-3;

/** Is added to a slope's parameter, so that 0 gives a slope of 1. */
const SLOPE_OFFSET = Math.log(Math.expm1(1 - MIN_SLOPE));

/** A bin of a spline: its lower-left knot, its size, and the derivatives at its two ends. */
type Bin = Record<"x" | "y" | "width" | "height" | "leftSlope" | "rightSlope", Tensor>;

const padBins = (values: Tensor, margins: [before: number, after: number], fill: number) =>
  T.pad(values, [[0, 0], [0, 0], margins], fill);

/** All the bins, along a last axis. The parameters are those of the widths, the heights and the inner knots' slopes, in turn. */
function buildBins(params: Tensor, bins: number, bound: number): Bin {
  function readSizes(start: number): Tensor {
    const softmax = T.softmax(T.slice(params, start, start + bins, 2), 2);
    const shares = T.add(T.mul(softmax, 1 - bins * MIN_BIN_SHARE), MIN_BIN_SHARE);
    return T.mul(shares, 2 * bound);
  }
  const width = readSizes(0);
  const height = readSizes(bins);
  // A product with this triangular matrix sums the sizes of the bins before each.
  const indices = T.arange(bins, "float64");
  const isEarlier = T.less(T.expandDims(indices, 1), indices);
  const x = T.sub(T.matmul(width, isEarlier), bound);
  const y = T.sub(T.matmul(height, isEarlier), bound);

  const slopeParams = T.slice(params, 2 * bins, 3 * bins - 1, 2);
  const innerSlopes = T.add(T.softplus(T.add(slopeParams, SLOPE_OFFSET)), MIN_SLOPE);
  // The slope is 1 at both ends, where the spline meets the identity.
  const leftSlope = padBins(innerSlopes, [1, 0], 1);
  const rightSlope = padBins(innerSlopes, [0, 1], 1);
  return { x, y, width, height, leftSlope, rightSlope };
}

/** The bin in which each value lies, along the axis of the inputs or of the outputs. */
function selectBin(allBins: Bin, values: Tensor, axis: "x" | "y"): Bin {
  const knots = allBins[axis];
  const hasReachedBin = T.lessEqual(knots, T.expandDims(values, 2));
  const hasReachedNext = padBins(T.slice(hasReachedBin, 1, knots.shape[2], 2), [0, 1], 0);
  const oneHot = T.sub(hasReachedBin, hasReachedNext);
  return T.treeMap((field) => T.sum(T.mul(field, oneHot), 2), allBins);
}

/**
 * The spline at a share t of the way through a bin. With s = height / width and the slopes δ₀ and δ₁ at its ends, it has
 * risen by height · (s t² + δ₀ t (1 − t)) / (s + (δ₀ + δ₁ − 2s) t (1 − t)).
 */
function evaluateSpline({ y, width, height, leftSlope, rightSlope }: Bin, t: Tensor): Transformed {
  const s = T.div(height, width);
  const cross = T.mul(t, T.sub(1, t));
  const slopeExcess = T.sub(T.add(leftSlope, rightSlope), T.mul(s, 2));
  const denominator = T.add(s, T.mul(slopeExcess, cross));
  const numerator = T.add(T.mul(s, T.square(t)), T.mul(leftSlope, cross));
  const relativeRise = T.div(numerator, denominator);

  // The derivative is (δ₁ t² + 2 s t (1 − t) + δ₀ (1 − t)²) s² / denominator².
  const rightTerm = T.mul(rightSlope, T.square(t));
  const crossTerm = T.mul(T.mul(s, cross), 2);
  const leftTerm = T.mul(leftSlope, T.square(T.sub(1, t)));
  const slopeNumerator = T.add(T.add(rightTerm, crossTerm), leftTerm);
  return {
    values: T.add(y, T.mul(height, relativeRise)),
    logSlopes: T.log(T.mul(slopeNumerator, T.square(T.div(s, denominator)))),
  };
}

/** The share t at which a bin reaches each value: the root of a t² + b t − c, in the form that does not cancel. */
function solveForShare({ y, width, height, leftSlope, rightSlope }: Bin, values: Tensor): Tensor {
  const s = T.div(height, width);
  const rise = T.sub(values, y);
  const initialRise = T.mul(height, leftSlope);
  const slopeExcess = T.sub(T.add(leftSlope, rightSlope), T.mul(s, 2));
  const b = T.sub(initialRise, T.mul(rise, slopeExcess));
  const a = T.sub(T.mul(height, s), b);
  const c = T.mul(s, rise);
  const numerator = T.mul(c, 2);
  const discriminant = T.maximum(T.add(T.square(b), T.mul(T.mul(a, c), 4)), 0);
  return T.div(numerator, T.add(b, T.sqrt(discriminant)));
}

const applyInBin = (bin: Bin, values: Tensor): Transformed =>
  evaluateSpline(bin, T.div(T.sub(values, bin.x), bin.width));

function invertInBin(bin: Bin, values: Tensor): Transformed {
  const share = solveForShare(bin, values);
  return {
    values: T.add(bin.x, T.mul(bin.width, share)),
    logSlopes: T.neg(evaluateSpline(bin, share).logSlopes),
  };
}

/** A spline within ± `bound`, and the identity outside. */
function createSplineTransform(bins: number, bound: number): ElementwiseTransform {
  function transform(
    params: Tensor,
    values: Tensor,
    axis: "x" | "y",
    transformInBin: (bin: Bin, values: Tensor) => Transformed,
  ): Transformed {
    const isInside = T.less(T.abs(values), bound);
    // Values outside are replaced by 0, so that the branch they do not take has finite gradients.
    const safeValues = T.where(isInside, values, 0);
    const bin = selectBin(buildBins(params, bins, bound), safeValues, axis);
    const inside = transformInBin(bin, safeValues);
    return {
      values: T.where(isInside, inside.values, values),
      logSlopes: T.where(isInside, inside.logSlopes, 0),
    };
  }
  return {
    paramCount: 3 * bins - 1,
    forward: (params, values) => transform(params, values, "x", applyInBin),
    inverse: (params, values) => transform(params, values, "y", invertInBin),
  };
}

/**
 * Coupling layers whose transforms are monotone rational-quadratic splines (Durkan, Bekasov, Murray and
 * Papamakarios, 2019). They can make several modes, even in one dimension. Either direction costs one network pass
 * a layer, and bins² for each entry.
 */
export function splineCoupling(options?: SplineOptions): Flow {
  const parsed = parseOptions("splineCoupling", schema, options);
  const transform = createSplineTransform(parsed.bins, parsed.bound);
  return createLayeredFlow("spline-coupling", parsed, parsed.layers, (dimension, index) =>
    createCouplingLayer(transform, parsed.hidden, dimension, index),
  );
}
