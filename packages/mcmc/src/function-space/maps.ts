// Invertible maps of a function's value at each input. Their shifts are networks of the input.
import { type Architecture, mlp, type Weights } from "@fsvi/model";
import { lastLayer } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

export const mapKind = z.enum(["linear", "tanh", "sigmoid"]);

export type MapKind = z.output<typeof mapKind>;

export interface PointMap {
  readonly kind: MapKind;
  /** The logarithms of the inner scale a₁ and the outer scale a₂. A linear map's a is a₁. */
  readonly logScales: Tensor;
  /** Of the network that gives the inner and the outer shift of each latent function. */
  readonly shifts: Weights;
}

export const shiftNetwork = (
  { inputShape, outputs }: Architecture,
  hidden: readonly number[],
): Architecture =>
  mlp({ hidden, activation: "tanh", dtype: "float64" }).build(inputShape, 2 * outputs);

/** Near the identity for values well within ± `reach`. */
export function nearIdentity(
  kind: MapKind,
  network: Architecture,
  reach: number,
  key: Key,
): PointMap {
  const weights = network.init(key);
  const { name } = lastLayer(network);
  const scales = { linear: [1, 1], tanh: [1 / reach, reach], sigmoid: [2 / reach, 2 * reach] }[
    kind
  ];
  const head = {
    weight: T.zerosLike(weights[name].weight),
    bias: T.full([network.outputs], kind === "sigmoid" ? -reach : 0),
  };
  return { kind, logScales: T.log(T.tensor(scales)), shifts: { ...weights, [name]: head } };
}

/** All three as y = outer · curve(inner · f + before) + after, since a₂ sigmoid(a₁ f) is a tanh of half the scales. */
function termsOf({ kind, logScales, shifts }: PointMap, network: Architecture, x: Tensor) {
  const [a1, a2] = T.unstack(T.exp(logScales));
  const [b1, b2] = T.unstack(
    T.reshape(network.apply(shifts, x), [x.shape[0], 2, network.outputs / 2]),
    1,
  );
  if (kind === "linear")
    return { inner: T.scalar(1), before: T.neg(b1), outer: T.div(1, a1), after: 0 };
  if (kind === "tanh") return { inner: a1, before: b1, outer: a2, after: b2 };
  return { inner: T.div(a1, 2), before: 0, outer: T.div(a2, 2), after: T.add(b2, T.div(a2, 2)) };
}

/** @param f - […, n, latents], in float64. */
export function mapped(map: PointMap, network: Architecture, f: Tensor, x: Tensor): Tensor {
  const { inner, before, outer, after } = termsOf(map, network, x);
  const argument = T.add(T.mul(f, inner), before);
  return T.add(T.mul(map.kind === "linear" ? argument : T.tanh(argument), outer), after);
}

/** How near its limits a tanh is still inverted. */
const EDGE = 0.999;

/** The inverse, the logarithm of its slope, and how far each value lies outside the map's range. */
export function unmapped(
  map: PointMap,
  network: Architecture,
  y: Tensor,
  x: Tensor,
): Record<"f" | "logSlope" | "excess", Tensor> {
  const { inner, before, outer, after } = termsOf(map, network, x);
  const t = T.div(T.sub(y, after), outer);
  const logScale = T.neg(T.log(T.mul(inner, outer)));
  if (map.kind === "linear")
    return {
      f: T.sub(t, before),
      logSlope: T.broadcastTo(logScale, t.shape),
      excess: T.zerosLike(t),
    };
  const within = T.maximum(T.minimum(t, EDGE), -EDGE);
  const up = T.log1p(within);
  const down = T.log1p(T.neg(within));
  return {
    f: T.div(T.sub(T.mul(T.sub(up, down), 0.5), before), inner),
    logSlope: T.sub(logScale, T.add(up, down)),
    excess: T.relu(T.sub(T.abs(t), EDGE)),
  };
}

/** Through a stack, the newest first, so that fitting one never has to invert another. */
export const throughMaps = (
  maps: readonly PointMap[],
  network: Architecture,
  f: Tensor,
  x: Tensor,
): Tensor =>
  T.cast(
    maps.reduceRight((value, map) => mapped(map, network, value, x), T.cast(f, "float64")),
    f.dtype,
  );
