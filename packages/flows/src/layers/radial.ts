import { count, parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Bijection, type Flow, layered } from "../flow";

/** Options of {@link radialFlow}. */
export interface RadialOptions {
  /** Defaults to 5. */
  layers?: number;
  /** Where the centres start: at draws of the `base` (the default), or near the `origin`, where they can shrink weights. */
  centers?: "base" | "origin";
}

const schema = z.strictObject({
  layers: count.max(200).default(5),
  centers: z.enum(["base", "origin"]).default("base"),
});

interface Params {
  readonly center: Tensor;
  readonly a: Tensor;
  readonly b: Tensor;
}

function polar({ center, a, b }: Params, rows: Tensor) {
  const offset = T.sub(rows, center);
  const alpha = T.softplus(a);
  // The floor keeps the derivative finite at the centre itself.
  const radius = T.sqrt(T.add(T.sum(T.square(offset), 1), 1e-200));
  return { offset, radius, alpha, beta: T.sub(T.softplus(b), alpha) };
}

function radialLayer(dimension: number, centers: RadialOptions["centers"]): Bijection<Params> {
  const stretched = (alpha: Tensor, beta: Tensor, radius: Tensor) => {
    const h = T.div(1, T.add(alpha, radius));
    const gain = T.mul(beta, h);
    return {
      gain,
      logDet: T.add(T.mul(T.log1p(gain), dimension - 1), T.log1p(T.mul(T.mul(gain, h), alpha))),
    };
  };
  return {
    init(key, typical) {
      const normal = T.randomNormal(key, [dimension]);
      const center =
        centers === "origin" ? T.div(normal, Math.sqrt(dimension)) : (typical?.(key) ?? normal);
      return { center, a: T.scalar(0), b: T.scalar(0) };
    },
    forward(params, rows) {
      const { offset, radius, alpha, beta } = polar(params, rows);
      const { gain, logDet } = stretched(alpha, beta, radius);
      return { value: T.add(rows, T.mul(T.expandDims(gain, 1), offset)), logDet };
    },
    inverse(params, rows) {
      const { offset, radius, alpha, beta } = polar(params, rows);
      const t = T.sub(radius, T.add(alpha, beta));
      const original = T.mul(
        T.add(t, T.sqrt(T.add(T.square(t), T.mul(T.mul(alpha, radius), 4)))),
        0.5,
      );
      const { gain, logDet } = stretched(alpha, beta, original);
      return {
        value: T.add(params.center, T.div(offset, T.expandDims(T.add(gain, 1), 1))),
        logDet: T.neg(logDet),
      };
    },
  };
}

/**
 * Layers that each expand or contract space about one point (Rezende and Mohamed, 2015). With
 * h = 1 / (α + ‖z − c‖) and β > −α, a row costs O(D) a layer.
 *
 * ```math
 * F(z) = z + \beta h\,(z - c), \qquad \log\det = (D - 1) \log(1 + \beta h) + \log(1 + \alpha\beta h^2)
 * ```
 */
export function radialFlow(options?: RadialOptions): Flow {
  const parsed = parseOptions("radialFlow", schema, options);
  return layered("radial", parsed, parsed.layers, (dimension) =>
    radialLayer(dimension, parsed.centers),
  );
}
