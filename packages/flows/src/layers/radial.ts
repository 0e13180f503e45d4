import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Bijection, createLayeredFlow, type Flow } from "../flow";

/** Options of {@link radialFlow}. */
export interface RadialOptions {
  /** The number of layers, at most 200. Defaults to 5. */
  layers?: number;
  /** Where the centres start: at draws of the `base` distribution (the default), or near the `origin`, where they can shrink weights. */
  centers?: "base" | "origin";
}

const schema = z.strictObject({
  layers: z.int().positive().max(200).default(5),
  centers: z.enum(["base", "origin"]).default("base"),
});

/** α = softplus(a) and β = softplus(b) − α, so that β > −α and the map can be inverted. */
interface RadialParams {
  readonly center: Tensor;
  readonly a: Tensor;
  readonly b: Tensor;
}

interface Coefficients {
  readonly alpha: Tensor;
  readonly beta: Tensor;
}

function constrainCoefficients({ a, b }: RadialParams): Coefficients {
  const alpha = T.softplus(a);
  return { alpha, beta: T.sub(T.softplus(b), alpha) };
}

/** The length of each row. The tiny term keeps its derivative finite at the centre itself. */
const computeRadius = (offset: Tensor) => T.sqrt(T.add(T.sum(T.square(offset), 1), 1e-200));

/** The gain β h, by which an offset at this radius grows, and the log-determinant there. */
function computeGain({ alpha, beta }: Coefficients, radius: Tensor, dimension: number) {
  const h = T.div(1, T.add(alpha, radius));
  const gain = T.mul(beta, h);
  const tangentialLogDet = T.mul(T.log1p(gain), dimension - 1);
  const radialLogDet = T.log1p(T.mul(T.mul(gain, h), alpha));
  return { gain, logDet: T.add(tangentialLogDet, radialLogDet) };
}

/** The radius r before the map, from the radius ρ after it: the positive root of r² − t r − α ρ, with t = ρ − α − β. */
function invertRadius({ alpha, beta }: Coefficients, radius: Tensor): Tensor {
  const t = T.sub(radius, T.add(alpha, beta));
  const discriminant = T.add(T.square(t), T.mul(T.mul(alpha, radius), 4));
  return T.mul(T.add(t, T.sqrt(discriminant)), 0.5);
}

function createRadialLayer(
  dimension: number,
  centers: RadialOptions["centers"],
): Bijection<RadialParams> {
  function drawCenter(key: Key, drawTypical?: (key: Key) => Tensor): Tensor {
    const normal = T.randomNormal(key, [dimension]);
    if (centers === "origin") return T.div(normal, Math.sqrt(dimension));
    return drawTypical?.(key) ?? normal;
  }
  return {
    init: (key, drawTypical) => ({
      center: drawCenter(key, drawTypical),
      a: T.scalar(0),
      b: T.scalar(0),
    }),
    forward(params, rows) {
      const offset = T.sub(rows, params.center);
      const coefficients = constrainCoefficients(params);
      const { gain, logDet } = computeGain(coefficients, computeRadius(offset), dimension);
      return { value: T.add(rows, T.mul(T.expandDims(gain, 1), offset)), logDet };
    },
    inverse(params, rows) {
      const offset = T.sub(rows, params.center);
      const coefficients = constrainCoefficients(params);
      const originalRadius = invertRadius(coefficients, computeRadius(offset));
      const { gain, logDet } = computeGain(coefficients, originalRadius, dimension);
      const originalOffset = T.div(offset, T.expandDims(T.add(gain, 1), 1));
      return { value: T.add(params.center, originalOffset), logDet: T.neg(logDet) };
    },
  };
}

/**
 * Layers that each expand or contract space about one point (Rezende and Mohamed, 2015). With
 * h = 1 / (α + ‖z − c‖) and β > −α,
 *
 * ```math
 * F(z) = z + \beta h\,(z - c), \qquad \log\det = (D - 1) \log(1 + \beta h) + \log(1 + \alpha\beta h^2).
 * ```
 *
 * A row costs O(D) a layer.
 */
export function radialFlow(options?: RadialOptions): Flow {
  const parsed = parseOptions("radialFlow", schema, options);
  return createLayeredFlow("radial", parsed, parsed.layers, (dimension) =>
    createRadialLayer(dimension, parsed.centers),
  );
}
