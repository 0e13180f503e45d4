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
  commonOptions,
  fitScaling,
  parseOptions,
  readMatrix,
  standardize,
  startFit,
  unstandardize,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { flowSchema } from "./compose";
import { createFlowDistribution, type FlowDistribution, flowLogProb } from "./distribution";
import type { Bijection, Flow } from "./flow";

/** Options of {@link fitFlowToSamples}. */
export interface SampleFitOptions extends FitOptions {
  /** The flow to fit, which works on standardised columns. Defaults to spline couplings. */
  flow?: Flow;
  /** The most gradient steps to take. Defaults to 2,000. */
  steps?: number;
  /** Rows per step. Defaults to 128. */
  batchSize?: number;
  /** What takes the steps. Defaults to Adam with a learning rate of 0.003. */
  optimizer?: Optimizer;
  /** The share of rows held out as a validation set for early stopping, at most 0.5. Defaults to 0.1. */
  validationFraction?: number;
}

const schema = z.strictObject({
  flow: flowSchema.prefault("spline-coupling"),
  steps: z.int().positive().default(2000),
  batchSize: z.int().positive().default(128),
  optimizer: commonOptions.optimizer.prefault({ type: "adam", learningRate: 0.003 }),
  validationFraction: z.number().min(0).max(0.5).default(0.1),
});

/** Extends a bijection on standardised columns to the samples' own units. */
function appendScaling(bijection: Bijection, scaling: Scaling): Bijection {
  const scalingLogDet = T.sum(T.log(scaling.scale));
  return {
    init: bijection.init,
    forward(params, rows) {
      const { value, logDet } = bijection.forward(params, rows);
      return { value: unstandardize(value, scaling), logDet: T.add(logDet, scalingLogDet) };
    },
    inverse(params, rows) {
      const { value, logDet } = bijection.inverse(params, standardize(rows, scaling));
      return { value, logDet: T.sub(logDet, scalingLogDet) };
    },
  };
}

/** The samples as a matrix, after checking that they can have a density. */
function readSamples(samples: Rows): Tensor {
  const x = readMatrix(samples, "samples");
  if (x.size === 0) throw new DataError("samples is empty.");
  const isConstant = T.equal(T.min(x, 0), T.max(x, 0));
  const constantColumn = isConstant.data().indexOf(1);
  if (constantColumn >= 0)
    throw new DataError(`Column ${constantColumn} of samples never varies, so it has no density.`);
  return x;
}

/** Density estimation: maximises the likelihood of the rows under a flow of a standard Gaussian. */
export async function fitFlowToSamples(
  samples: Rows,
  { seed, signal, onProgress, ...options }: SampleFitOptions = {},
): Promise<FlowDistribution> {
  const parsed = parseOptions("fitFlowToSamples", schema, options);
  const { key, monitor } = startFit({ seed, signal, onProgress });
  const x = readSamples(samples);
  const [rows, dimension] = x.shape;
  const bijection = appendScaling(parsed.flow.build(dimension), fitScaling(x));
  const base = { mean: T.zeros([dimension]), deviation: T.ones([dimension]) };
  const loss = (params: unknown, batch: Batch): Tensor =>
    T.neg(batchMean(flowLogProb(bijection, params, base, batch.x), batch));

  const [initKey, trainKey] = T.splitKey(key);
  const { params, diagnostics } = await train(
    {
      params: bijection.init(initKey),
      // There are no targets, so the trainer gets placeholders.
      data: { x, y: T.zeros([rows, 1]) },
      loss,
      validate: (current, batch) => ({ params: current, loss: loss(current, batch) }),
    },
    { ...parsed, patience: 0.3 },
    { key: trainKey, monitor },
  );
  return createFlowDistribution(bijection, params, base, diagnostics);
}
