import { type FitOptions, type Optimizer, OptionError, train } from "@fsvi/model";
import {
  contextOf,
  count,
  optimizerSchema,
  parseOptions,
  perOutput,
  positive,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { flowSchema } from "./compose";
import { baseLogProb, distributionOf, drawBase, type FlowDistribution } from "./distribution";
import type { Bijection, Flow } from "./flow";

/**
 * For each draw t of a fixed base, log p(F(t)) + log det F′(t). Its mean plus the base's entropy is
 * the evidence lower bound of the flow.
 *
 * @param logDensity - Of one vector, up to a constant.
 */
export function flowBound<Params>(
  bijection: Bijection<Params>,
  params: Params,
  draws: Tensor,
  logDensity: (x: Tensor) => Tensor,
): Tensor {
  const { value, logDet } = bijection.forward(params, draws);
  const densities = T.vmap(logDensity)(value);
  if (densities.rank !== 1)
    throw new OptionError(
      `The log density must be a scalar, not of shape [${densities.shape.slice(1).join(", ")}].`,
    );
  return T.add(densities, logDet);
}

/** Options of {@link fitFlowToDensity}. */
export interface DensityFitOptions extends FitOptions {
  /** Of the log density's argument. */
  dimension: number;
  /** Defaults to spline couplings, and then a scale and shift. */
  flow?: Flow;
  /** The independent Gaussians that the flow starts from: one number, or one for each entry. Standard by default. */
  base?: { mean?: number | readonly number[]; deviation?: number | readonly number[] };
  /** Defaults to 2,000. */
  steps?: number;
  /** Draws at each step. Defaults to 64. */
  batchSize?: number;
  /** Defaults to `adam()`. */
  optimizer?: Optimizer;
}

const schema = z.strictObject({
  dimension: count,
  flow: flowSchema.prefault({ type: "composed", flows: ["spline-coupling", "affine"] }),
  base: z
    .strictObject({
      mean: z.union([z.number(), z.array(z.number())]).default(0),
      deviation: z.union([positive, z.array(positive)]).default(1),
    })
    .prefault({}),
  steps: count.default(2000),
  batchSize: count.default(64),
  optimizer: optimizerSchema.prefault("adam"),
});

/** The draws that estimate the final bound. */
const FINAL_DRAWS = 4000;

/**
 * Variational inference with a flow (Rezende and Mohamed, 2015): minimises KL(q ‖ p), for a log density of one
 * float64 vector that is known up to a constant. This direction can miss a mode that the base does not reach.
 * The result's `elbo` estimates a lower bound on the logarithm of that constant.
 */
export async function fitFlowToDensity(
  logDensity: (x: Tensor) => Tensor,
  { seed, signal, onProgress, ...given }: DensityFitOptions,
): Promise<FlowDistribution & { readonly elbo: number }> {
  const options = parseOptions("fitFlowToDensity", schema, given);
  const { key, monitor } = contextOf({ seed, signal, onProgress });
  const [initKey, trainKey, finalKey] = T.splitKey(key, 3);
  const [center, scale] = (["mean", "deviation"] as const).map((name) =>
    T.tensor(perOutput(options.base[name], options.dimension, `base.${name}`)),
  );
  const base = { center, scale };
  const bijection = options.flow.build(options.dimension);
  const elbo = (params: unknown, rows: number, source: Key) => {
    const draws = drawBase(base, rows, source);
    return T.mean(T.sub(flowBound(bijection, params, draws, logDensity), baseLogProb(base, draws)));
  };
  const { params, diagnostics } = await train(
    {
      params: bijection.init(initKey, (k) => T.squeeze(drawBase(base, 1, k), 0)),
      data: { x: T.zeros([1, 1]), y: T.zeros([1, 1]) },
      loss: (current, _, stepKey) => T.neg(elbo(current, options.batchSize, stepKey)),
    },
    { ...options, validationFraction: 0, patience: 1 },
    { key: trainKey, monitor },
  );
  return {
    ...distributionOf(bijection, params, base, diagnostics),
    elbo: T.jit(elbo)(params, FINAL_DRAWS, finalKey).item(),
  };
}
