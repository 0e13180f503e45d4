import { parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Bijection, type Flow, layered } from "../flow";
import { couplingLayer, type CouplingOptions, couplingOptions, type Curve } from "./coupling";

/** The most by which one coupling layer changes the logarithm of a scale, so that no early step overflows. */
const REACH = 3;

function shiftAndLogScale(params: Tensor): Tensor[] {
  const [shift, raw] = T.unstack(params, 2);
  return [shift, T.mul(T.tanh(T.div(raw, REACH)), REACH)];
}

const line: Curve = {
  size: 2,
  forward(params, values) {
    const [shift, logScale] = shiftAndLogScale(params);
    return [T.add(T.mul(values, T.exp(logScale)), shift), logScale];
  },
  inverse(params, values) {
    const [shift, logScale] = shiftAndLogScale(params);
    return [T.div(T.sub(values, shift), T.exp(logScale)), T.neg(logScale)];
  },
};

/**
 * Layers that scale and shift one half of a row by networks of the other (Dinh, Sohl-Dickstein and
 * Bengio, 2017): y₂ = z₂ exp s(z₁) + t(z₁), with log det = Σ s. Either way costs one pass a layer.
 */
export function affineCoupling(options?: CouplingOptions): Flow {
  const parsed = parseOptions("affineCoupling", z.strictObject(couplingOptions), options);
  return layered("affine-coupling", parsed, parsed.layers, (dimension, i) =>
    couplingLayer(line, parsed.hidden, dimension, i),
  );
}

const scaling = (dimension: number): Bijection<{ shift: Tensor; logScale: Tensor }> => ({
  init: () => ({ shift: T.zeros([dimension]), logScale: T.zeros([dimension]) }),
  forward: ({ shift, logScale }, rows) => ({
    value: T.add(T.mul(rows, T.exp(logScale)), shift),
    logDet: T.broadcastTo(T.sum(logScale), [rows.shape[0]]),
  }),
  inverse: ({ shift, logScale }, rows) => ({
    value: T.div(T.sub(rows, shift), T.exp(logScale)),
    logDet: T.broadcastTo(T.neg(T.sum(logScale)), [rows.shape[0]]),
  }),
});

/** A scale and a shift for each entry. After other layers, it moves their shape to where the target is. */
export function affineFlow(options?: Record<string, never>): Flow {
  return layered("affine", parseOptions("affineFlow", z.strictObject({}), options), 1, scaling);
}
