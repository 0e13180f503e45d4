import { count, parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Bijection, type Flow, layered } from "../flow";

interface Params {
  readonly u: Tensor;
  readonly w: Tensor;
  readonly b: Tensor;
}

/** û, and its slope w·û, which stays above −1 so that the map can be inverted. */
function constrained({ u, w }: Params): { direction: Tensor; slope: Tensor } {
  const raw = T.matmul(w, u);
  const slope = T.sub(T.softplus(raw), 1);
  return { slope, direction: T.add(u, T.mul(w, T.div(T.sub(slope, raw), T.matmul(w, w)))) };
}

const bend = (slope: Tensor, y: Tensor) => T.mul(slope, T.sub(1, T.square(y)));

/** Solves s + slope · tanh s = target. Bisection finds the root, and Newton steps from there give its derivatives. */
function root(slope: Tensor, target: Tensor): Tensor {
  const [k, r] = [slope, target].map(T.stopGradient);
  const halve = ([low, high]: Tensor[]) => {
    const middle = T.mul(T.add(low, high), 0.5);
    const isBelow = T.less(T.add(middle, T.mul(k, T.tanh(middle))), r);
    return [T.where(isBelow, middle, low), T.where(isBelow, high, middle)];
  };
  const newton = (s: Tensor) =>
    T.sub(
      s,
      T.div(T.sub(T.add(s, T.mul(slope, T.tanh(s))), target), T.add(bend(slope, T.tanh(s)), 1)),
    );
  return newton(newton(T.loop(40, halve, [T.sub(r, T.abs(k)), T.add(r, T.abs(k))])[0]));
}

const planarLayer = (dimension: number): Bijection<Params> => ({
  init(key, typical) {
    const w = T.div(T.randomNormal(T.foldIn(key, 0), [dimension]), Math.sqrt(dimension));
    const through = typical?.(T.foldIn(key, 1)) ?? T.randomNormal(T.foldIn(key, 1), [dimension]);
    return {
      w,
      u: T.mul(w, T.div(Math.log(Math.E - 1), T.matmul(w, w))),
      b: T.neg(T.matmul(w, through)),
    };
  },
  forward(params, rows) {
    const { direction, slope } = constrained(params);
    const y = T.tanh(T.add(T.matmul(rows, params.w), params.b));
    return {
      value: T.add(rows, T.mul(T.expandDims(y, 1), direction)),
      logDet: T.log1p(bend(slope, y)),
    };
  },
  inverse(params, rows) {
    const { direction, slope } = constrained(params);
    const y = T.tanh(root(slope, T.add(T.matmul(rows, params.w), params.b)));
    return {
      value: T.sub(rows, T.mul(T.expandDims(y, 1), direction)),
      logDet: T.neg(T.log1p(bend(slope, y))),
    };
  },
});

/**
 * Layers that each stretch space across one plane (Rezende and Mohamed, 2015). A row costs O(D) a layer.
 *
 * ```math
 * F(z) = z + \hat u \tanh(w^\top z + b), \qquad \log\det = \log\big(1 + w^\top \hat u \,(1 - \tanh^2(w^\top z + b))\big)
 * ```
 *
 * Its parameters are a list of `{ u, w, b }`, one for each layer.
 *
 * @param options - `layers` defaults to 5.
 */
export function planarFlow(options?: { layers?: number }): Flow {
  const parsed = parseOptions(
    "planarFlow",
    z.strictObject({ layers: count.max(200).default(5) }),
    options,
  );
  return layered("planar", parsed, parsed.layers, planarLayer);
}
