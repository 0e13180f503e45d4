import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Bijection, createLayeredFlow, type Flow } from "../flow";
import {
  type CouplingOptions,
  couplingOptions,
  createCouplingLayer,
  type ElementwiseTransform,
} from "./coupling";

interface AffineParams {
  readonly shift: Tensor;
  readonly logScale: Tensor;
}

const applyAffine = ({ shift, logScale }: AffineParams, values: Tensor) =>
  T.add(T.mul(values, T.exp(logScale)), shift);

const invertAffine = ({ shift, logScale }: AffineParams, values: Tensor) =>
  T.div(T.sub(values, shift), T.exp(logScale));

/** The bound on one coupling layer's log scale, so that no early step overflows. */
const MAX_LOG_SCALE = 3;

function readAffineParams(outputs: Tensor): AffineParams {
  const [shift, unbounded] = T.unstack(outputs, 2);
  return { shift, logScale: T.mul(T.tanh(T.div(unbounded, MAX_LOG_SCALE)), MAX_LOG_SCALE) };
}

const affineTransform: ElementwiseTransform = {
  paramCount: 2,
  forward(outputs, values) {
    const params = readAffineParams(outputs);
    return { values: applyAffine(params, values), logSlopes: params.logScale };
  },
  inverse(outputs, values) {
    const params = readAffineParams(outputs);
    return { values: invertAffine(params, values), logSlopes: T.neg(params.logScale) };
  },
};

/**
 * Real NVP: layers that scale and shift one half of a row by networks of the other (Dinh, Sohl-Dickstein and
 * Bengio, 2017): y₂ = z₂ exp s(z₁) + t(z₁), with log det = Σ s. Either direction costs one network pass a layer.
 */
export function affineCoupling(options?: CouplingOptions): Flow {
  const parsed = parseOptions("affineCoupling", z.strictObject(couplingOptions), options);
  return createLayeredFlow("affine-coupling", parsed, parsed.layers, (dimension, index) =>
    createCouplingLayer(affineTransform, parsed.hidden, dimension, index),
  );
}

const createAffineLayer = (dimension: number): Bijection<AffineParams> => ({
  init: () => ({ shift: T.zeros([dimension]), logScale: T.zeros([dimension]) }),
  forward: (params, rows) => ({
    value: applyAffine(params, rows),
    logDet: T.broadcastTo(T.sum(params.logScale), [rows.shape[0]]),
  }),
  inverse: (params, rows) => ({
    value: invertAffine(params, rows),
    logDet: T.broadcastTo(T.neg(T.sum(params.logScale)), [rows.shape[0]]),
  }),
});

/** A scale and a shift for each entry. Put after other layers, it gives their output the target's location and scale. */
export function affineFlow(options?: Record<string, never>): Flow {
  const parsed = parseOptions("affineFlow", z.strictObject({}), options);
  return createLayeredFlow("affine", parsed, 1, createAffineLayer);
}
