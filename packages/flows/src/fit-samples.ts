import {
  type Batch,
  DataError,
  type FitOptions,
  type Optimizer,
  type Rows,
  type Scaling,
  train,
} from "@fsvi/model";
import {
  batchMean,
  contextOf,
  count,
  optimizerSchema,
  parseOptions,
  restored,
  scalingOf,
  standardized,
  toMatrix,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { flowSchema } from "./compose";
import { distributionOf, type FlowDistribution, flowLogProb } from "./distribution";
import type { Bijection, Flow } from "./flow";

/** Options of {@link fitFlowToSamples}. */
export interface SampleFitOptions extends FitOptions {
  /** It works on standardised columns. Defaults to spline couplings. */
  flow?: Flow;
  /** The most to take. Defaults to 2,000. */
  steps?: number;
  /** Rows at each step. Defaults to 128. */
  batchSize?: number;
  /** Defaults to Adam at 0.003. */
  optimizer?: Optimizer;
  /** The share of rows held out to stop early. Defaults to 0.1. */
  validationFraction?: number;
}

const schema = z.strictObject({
  flow: flowSchema.prefault("spline-coupling"),
  steps: count.default(2000),
  batchSize: count.default(128),
  optimizer: optimizerSchema.prefault({ type: "adam", learningRate: 0.003 }),
  validationFraction: z.number().min(0).max(0.5).default(0.1),
});

function inUnits(inner: Bijection, units: Scaling): Bijection {
  const logScale = T.sum(T.log(units.scale));
  return {
    init: inner.init,
    forward(params, rows) {
      const { value, logDet } = inner.forward(params, rows);
      return { value: restored(value, units), logDet: T.add(logDet, logScale) };
    },
    inverse(params, rows) {
      const { value, logDet } = inner.inverse(params, standardized(rows, units));
      return { value, logDet: T.sub(logDet, logScale) };
    },
  };
}

/** Density estimation: maximises the likelihood of the rows under a flow of a standard Gaussian. */
export async function fitFlowToSamples(
  samples: Rows,
  { seed, signal, onProgress, ...given }: SampleFitOptions = {},
): Promise<FlowDistribution> {
  const options = parseOptions("fitFlowToSamples", schema, given);
  const { key, monitor } = contextOf({ seed, signal, onProgress });
  const x = toMatrix(samples, "samples");
  if (x.size === 0) throw new DataError("samples is empty.");
  const constant = T.equal(T.min(x, 0), T.max(x, 0)).data().indexOf(1);
  if (constant >= 0)
    throw new DataError(`Column ${constant} of samples never varies, so it has no density.`);

  const [rows, dimension] = x.shape;
  const bijection = inUnits(options.flow.build(dimension), scalingOf(x));
  const base = { center: T.zeros([dimension]), scale: T.ones([dimension]) };
  const loss = (params: unknown, batch: Batch): Tensor =>
    T.neg(batchMean(flowLogProb(bijection, params, base, batch.x), batch));
  const [initKey, trainKey] = T.splitKey(key);
  const { params, diagnostics } = await train(
    {
      params: bijection.init(initKey),
      data: { x, y: T.zeros([rows, 1]) },
      loss,
      validate: (current, batch) => ({ params: current, loss: loss(current, batch) }),
    },
    { ...options, patience: 0.3 },
    { key: trainKey, monitor },
  );
  return distributionOf(bijection, params, base, diagnostics);
}
