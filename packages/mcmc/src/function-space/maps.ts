// Invertible maps of a function's value at each input. Their shifts are networks of the input.
import { type Architecture, mlp, type Weights } from "@fsvi/model";
import { getLastLayer } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** In turn: (f − b₁) / a₁; a₂ tanh(a₁ f + b₁) + b₂; and a₂ sigmoid(a₁ f) + b₂. */
export const mapKind = z.enum(["linear", "tanh", "sigmoid"]);

export type MapKind = z.output<typeof mapKind>;

export interface PointwiseMap {
  readonly kind: MapKind;
  /** The logarithms of the scales a₁ and a₂. */
  readonly logScales: Tensor;
  /** The weights of the network that gives the shifts b₁(x) and b₂(x) of each latent function. */
  readonly shifts: Weights;
}

/** The architecture of the network that gives a map's shifts. */
export const buildShiftNetwork = (
  { inputShape, outputs }: Architecture,
  hidden: readonly number[],
): Architecture =>
  mlp({ hidden, activation: "tanh", dtype: "float64" }).build(inputShape, 2 * outputs);

/** A map that is near the identity for values well within ± `range`. */
export function initMap(
  kind: MapKind,
  network: Architecture,
  range: number,
  key: Key,
): PointwiseMap {
  const scalesByKind = {
    linear: [1, 1],
    tanh: [1 / range, range],
    sigmoid: [2 / range, 2 * range],
  };
  const weights = network.init(key);
  const { name } = getLastLayer(network).layer;
  const head = {
    weight: T.zerosLike(weights[name].weight),
    bias: T.full([network.outputs], kind === "sigmoid" ? -range : 0),
  };
  return {
    kind,
    logScales: T.log(T.tensor(scalesByKind[kind])),
    shifts: { ...weights, [name]: head },
  };
}

/** Every kind is y = outerScale · c(innerScale · f + innerShift) + outerShift, where c is the identity or tanh. */
interface Coefficients {
  readonly innerScale: Tensor;
  readonly innerShift: T.Operand;
  readonly outerScale: Tensor;
  readonly outerShift: T.Operand;
}

function computeCoefficients(map: PointwiseMap, network: Architecture, x: Tensor): Coefficients {
  const [a1, a2] = T.unstack(T.exp(map.logScales));
  const shifts = T.reshape(network.apply(map.shifts, x), [x.shape[0], 2, network.outputs / 2]);
  const [b1, b2] = T.unstack(shifts, 1);
  switch (map.kind) {
    case "linear":
      return {
        innerScale: T.scalar(1),
        innerShift: T.neg(b1),
        outerScale: T.div(1, a1),
        outerShift: 0,
      };
    case "tanh":
      return { innerScale: a1, innerShift: b1, outerScale: a2, outerShift: b2 };
    case "sigmoid":
      // sigmoid(t) = (tanh(t / 2) + 1) / 2.
      return {
        innerScale: T.div(a1, 2),
        innerShift: 0,
        outerScale: T.div(a2, 2),
        outerShift: T.add(b2, T.div(a2, 2)),
      };
  }
}

/** @param f - […, n, latents], in float64. */
export function applyMap(map: PointwiseMap, network: Architecture, f: Tensor, x: Tensor): Tensor {
  const { innerScale, innerShift, outerScale, outerShift } = computeCoefficients(map, network, x);
  const inner = T.add(T.mul(f, innerScale), innerShift);
  const activated = map.kind === "linear" ? inner : T.tanh(inner);
  return T.add(T.mul(activated, outerScale), outerShift);
}

/** The values of a tanh are clamped to ± this before it is inverted. */
const TANH_LIMIT = 0.999;

/** The inverse f, the logarithm of its derivative, and how far each value of y lies outside the map's range. */
export function invertMap(
  map: PointwiseMap,
  network: Architecture,
  y: Tensor,
  x: Tensor,
): Record<"f" | "logSlope" | "excess", Tensor> {
  const { innerScale, innerShift, outerScale, outerShift } = computeCoefficients(map, network, x);
  const activated = T.div(T.sub(y, outerShift), outerScale);
  const logScale = T.neg(T.log(T.mul(innerScale, outerScale)));
  if (map.kind === "linear")
    return {
      f: T.sub(activated, innerShift),
      logSlope: T.broadcastTo(logScale, activated.shape),
      excess: T.zerosLike(activated),
    };
  // atanh t = (log(1 + t) − log(1 − t)) / 2, with the derivative 1 / ((1 + t) (1 − t)).
  const clamped = T.maximum(T.minimum(activated, TANH_LIMIT), -TANH_LIMIT);
  const logOnePlus = T.log1p(clamped);
  const logOneMinus = T.log1p(T.neg(clamped));
  const atanh = T.mul(T.sub(logOnePlus, logOneMinus), 0.5);
  return {
    f: T.div(T.sub(atanh, innerShift), innerScale),
    logSlope: T.sub(logScale, T.add(logOnePlus, logOneMinus)),
    excess: T.relu(T.sub(T.abs(activated), TANH_LIMIT)),
  };
}

/** Applies a stack of maps, the newest first, so that fitting one never has to invert another. */
export function applyMaps(
  maps: readonly PointwiseMap[],
  network: Architecture,
  f: Tensor,
  x: Tensor,
): Tensor {
  let values = T.cast(f, "float64");
  for (const map of maps.toReversed()) values = applyMap(map, network, values, x);
  return T.cast(values, f.dtype);
}
