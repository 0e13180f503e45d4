import { count, parseOptions, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Flow, layered } from "../flow";
import { couplingLayer, type CouplingOptions, couplingOptions, type Curve } from "./coupling";

/** Options of {@link splineCoupling}. */
export interface SplineOptions extends CouplingOptions {
  /** How many pieces a spline has. Defaults to 8. */
  bins?: number;
  /** Outside ± this it is the identity. Defaults to 4. */
  bound?: number;
}

const schema = z.strictObject({
  ...couplingOptions,
  bins: count.min(2).max(64).default(8),
  bound: positive.default(4),
});

/** The least share of a bin, and the least slope at a knot. */
const FLOOR = 1e-3;

/** One piece of a spline: its corner, its size, and the slopes at its two ends. */
type Piece = Record<"x" | "y" | "width" | "height" | "left" | "right", Tensor>;

/** The piece in which each value lies, along the axis of the inputs or of the outputs. */
function pieceAt(
  params: Tensor,
  values: Tensor,
  axis: "x" | "y",
  bins: number,
  bound: number,
): Piece {
  const [width, height] = [0, bins].map((from) =>
    T.mul(
      T.add(T.mul(T.softmax(T.slice(params, from, from + bins, 2), 2), 1 - bins * FLOOR), FLOOR),
      2 * bound,
    ),
  );
  const earlier = T.less(T.expandDims(T.arange(bins, "float64"), 1), T.arange(bins, "float64"));
  const [x, y] = [width, height].map((sizes) => T.sub(T.matmul(sizes, earlier), bound));
  const inner = T.add(
    T.softplus(T.add(T.slice(params, 2 * bins, 3 * bins - 1, 2), Math.log(Math.expm1(1 - FLOOR)))),
    FLOOR,
  );
  const padded = (x: Tensor, margins: [number, number], fill: number) =>
    T.pad(x, [[0, 0], [0, 0], margins], fill);

  const passed = T.lessEqual({ x, y }[axis], T.expandDims(values, 2));
  const chosen = T.sub(passed, padded(T.slice(passed, 1, bins, 2), [0, 1], 0));
  const all = {
    x,
    y,
    width,
    height,
    left: padded(inner, [1, 0], 1),
    right: padded(inner, [0, 1], 1),
  };
  return T.treeMap((each) => T.sum(T.mul(each, chosen), 2), all);
}

/** The spline and the logarithm of its slope, a share `t` of the way through a piece. */
function evaluate({ y, width, height, left, right }: Piece, t: Tensor): [Tensor, Tensor] {
  const mean = T.div(height, width);
  const middle = T.mul(t, T.sub(1, t));
  const below = T.add(mean, T.mul(T.sub(T.add(left, right), T.mul(mean, 2)), middle));
  const rise = T.div(T.add(T.mul(mean, T.square(t)), T.mul(left, middle)), below);
  const slope = T.add(
    T.add(T.mul(right, T.square(t)), T.mul(T.mul(mean, middle), 2)),
    T.mul(left, T.square(T.sub(1, t))),
  );
  return [T.add(y, T.mul(height, rise)), T.log(T.mul(slope, T.square(T.div(mean, below))))];
}

/** The share at which a piece reaches `value`: a quadratic's root, in the form that does not cancel. */
function shareAt({ y, width, height, left, right }: Piece, value: Tensor): Tensor {
  const mean = T.div(height, width);
  const rise = T.sub(value, y);
  const b = T.sub(T.mul(height, left), T.mul(rise, T.sub(T.add(left, right), T.mul(mean, 2))));
  const a = T.sub(T.mul(height, mean), b);
  const c = T.mul(mean, rise);
  return T.div(
    T.mul(c, 2),
    T.add(b, T.sqrt(T.maximum(T.add(T.square(b), T.mul(T.mul(a, c), 4)), 0))),
  );
}

function spline(bins: number, bound: number): Curve {
  const withTails =
    (axis: "x" | "y", inside: (piece: Piece, values: Tensor) => Tensor[]): Curve["forward"] =>
    (params, values) => {
      const isInside = T.less(T.abs(values), bound);
      const safe = T.where(isInside, values, 0);
      const [mapped, logSlope] = inside(pieceAt(params, safe, axis, bins, bound), safe);
      return [T.where(isInside, mapped, values), T.where(isInside, logSlope, 0)];
    };
  return {
    size: 3 * bins - 1,
    forward: withTails("x", (piece, values) =>
      evaluate(piece, T.div(T.sub(values, piece.x), piece.width)),
    ),
    inverse: withTails("y", (piece, values) => {
      const t = shareAt(piece, values);
      return [T.add(piece.x, T.mul(piece.width, t)), T.neg(evaluate(piece, t)[1])];
    }),
  };
}

/**
 * Coupling layers whose curves are monotone rational-quadratic splines (Durkan, Bekasov, Murray and
 * Papamakarios, 2019). They can make several modes, even in one dimension. Either way costs one pass
 * a layer, and bins² for each entry.
 */
export function splineCoupling(options?: SplineOptions): Flow {
  const parsed = parseOptions("splineCoupling", schema, options);
  const curve = spline(parsed.bins, parsed.bound);
  return layered("spline-coupling", parsed, parsed.layers, (dimension, i) =>
    couplingLayer(curve, parsed.hidden, dimension, i),
  );
}
