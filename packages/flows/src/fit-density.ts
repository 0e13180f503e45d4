import { type FitOptions, type Optimizer, OptionError, train } from "@fsvi/model";
import { commonOptions, parseOptions, startFit } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { flowSchema } from "./compose";
import {
  baseLogProb,
  createFlowDistribution,
  drawBase,
  type FlowDistribution,
} from "./distribution";
import type { Bijection, Flow } from "./flow";

/** One value for each coordinate, from a number for all or a list. */
function expandToDimension(value: number | number[], dimension: number, option: string): Tensor {
  if (typeof value === "number") return T.full([dimension], value);
  if (value.length === dimension) return T.tensor(value);
  throw new OptionError(`${option} has ${value.length} values for ${dimension} dimensions.`);
}

/**
 * For each draw t of a fixed base distribution, log p(F(t)) + log det F′(t). Its mean plus the base's entropy is
 * the evidence lower bound of the flow.
 *
 * @param draws - n × dimension.
 * @param logDensity - log p of one vector, up to a constant.
 */
export function flowBound<Params>(
  bijection: Bijection<Params>,
  params: Params,
  draws: Tensor,
  logDensity: (x: Tensor) => Tensor,
): Tensor {
  const { value, logDet } = bijection.forward(params, draws);
  const logDensities = T.vmap(logDensity)(value);
  if (logDensities.rank !== 1)
    throw new OptionError(
      `The log density must be a scalar, not of shape [${logDensities.shape.slice(1).join(", ")}].`,
    );
  return T.add(logDensities, logDet);
}

/** Options of {@link fitFlowToDensity}. */
export interface DensityFitOptions extends FitOptions {
  /** The length of the log density's argument. It has no default. */
  dimension: number;
  /** The flow to fit. Defaults to spline couplings, and then a scale and shift. */
  flow?: Flow;
  /** The base distribution: independent Gaussians, which the flow transforms. Defaults to a standard normal. */
  base?: {
    /** One mean, or one for each entry. Defaults to 0. */
    mean?: number | readonly number[];
    /** One standard deviation, or one for each entry. Defaults to 1. */
    deviation?: number | readonly number[];
  };
  /** The gradient steps to take. Defaults to 2,000. */
  steps?: number;
  /** The draws at each step. Defaults to 64. */
  batchSize?: number;
  /** What takes the steps. Defaults to `adam()`. */
  optimizer?: Optimizer;
}

const schema = z.strictObject({
  dimension: z.int().positive(),
  flow: flowSchema.prefault({ type: "composed", flows: ["spline-coupling", "affine"] }),
  base: z
    .strictObject({
      mean: z.union([z.number(), z.array(z.number())]).default(0),
      deviation: z.union([z.number().positive(), z.array(z.number().positive())]).default(1),
    })
    .prefault({}),
  steps: z.int().positive().default(2000),
  batchSize: z.int().positive().default(64),
  optimizer: commonOptions.optimizer.prefault("adam"),
});

/** The draws that estimate the final bound. */
const FINAL_DRAWS = 4000;

/**
 * Variational inference with a flow (Rezende and Mohamed, 2015): minimises KL(q ‖ p), for a log density of one
 * float64 vector that is known up to a constant. This direction of the KL divergence can miss a mode that the base
 * does not reach. The result's `elbo` estimates a lower bound on the logarithm of the normalising constant.
 */
export async function fitFlowToDensity(
  logDensity: (x: Tensor) => Tensor,
  options: DensityFitOptions,
): Promise<FlowDistribution & { readonly elbo: number }> {
  if (typeof logDensity !== "function")
    throw new OptionError(
      `fitFlowToDensity: logDensity must be a function, but its type is ${typeof logDensity}.`,
    );
  // If a JavaScript caller gives no options, the schema reports the missing dimension.
  const { seed, signal, onProgress, ...flowOptions } = options ?? {};
  const parsed = parseOptions("fitFlowToDensity", schema, flowOptions);
  const { dimension, batchSize } = parsed;
  const { key, monitor } = startFit({ seed, signal, onProgress });
  const [initKey, trainKey, finalKey] = T.splitKey(key, 3);
  const base = {
    mean: expandToDimension(parsed.base.mean, dimension, "base.mean"),
    deviation: expandToDimension(parsed.base.deviation, dimension, "base.deviation"),
  };
  const bijection = parsed.flow.build(dimension);
  const drawBaseRow = (rowKey: Key) => T.squeeze(drawBase(base, 1, rowKey), 0);
  function estimateElbo(params: unknown, rows: number, drawKey: Key): Tensor {
    const draws = drawBase(base, rows, drawKey);
    const bounds = flowBound(bijection, params, draws, logDensity);
    return T.mean(T.sub(bounds, baseLogProb(base, draws)));
  }

  const { params, diagnostics } = await train(
    {
      params: bijection.init(initKey, drawBaseRow),
      // The loss makes its own draws, so the trainer gets one placeholder row.
      data: { x: T.zeros([1, 1]), y: T.zeros([1, 1]) },
      loss: (current, _, stepKey) => T.neg(estimateElbo(current, batchSize, stepKey)),
    },
    { ...parsed, validationFraction: 0, patience: 1 },
    { key: trainKey, monitor },
  );
  return {
    ...createFlowDistribution(bijection, params, base, diagnostics),
    elbo: T.jit(estimateElbo)(params, FINAL_DRAWS, finalKey).item(),
  };
}
