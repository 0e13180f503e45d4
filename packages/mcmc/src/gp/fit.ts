// From chains over hyperparameters and whitened latent values to a posterior.
import { type Block, computeRidge, requireAtMost, type StandardKernel } from "@fsvi/gp/internal";
import type { FitContext, Fitted, Likelihood, Representation } from "@fsvi/model";
import type { KernelParams } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { diagnoseFit } from "../chains/mixing";
import type { Plan } from "../chains/plan";
import { runChains } from "../chains/run";
import { stackDraws } from "../chains/stack";
import type { Sampler } from "../samplers/sampler";
import type { HyperModel, Hyperparameters } from "./hyperpriors";

/** Throws if there are too many rows for a method that factors n × n at each step. */
export const requireFewRows = (method: string, rows: number): void =>
  requireAtMost(3000, rows, `The rows of ${method}`, "Use sparse-gp-mcmc.");

/** The standard deviation of the starts in each log hyperparameter. They are dispersed so that chains can disagree. */
const START_DEVIATION = 0.5;

export const drawDispersedStart = ({ start }: HyperModel, key: Key): Hyperparameters =>
  T.treeMap(
    (center, noise) => T.add(center, T.mul(noise, START_DEVIATION)),
    start,
    T.randomNormalLike(start, key),
  );

interface BlockDraws {
  readonly kernel: StandardKernel;
  /** The sampled hyperparameters, each with a first axis over the draws. It is empty if all are fixed. */
  readonly params: KernelParams;
  /** The M inputs at which the latent values are held. */
  readonly points: Tensor;
  /** draws × M × functions. */
  readonly whitened: Tensor;
  /** The noise variance at each draw, if it is a part of K. */
  readonly noiseVariances?: Tensor;
  /** As a share of the prior's variance. */
  readonly jitter?: number;
}

/** Packs the draws of functions that share a kernel as one block of a kernel expansion. */
export function buildExpansionBlock(draws: BlockDraws): Block {
  const { kernel, params, points, whitened, noiseVariances, jitter } = draws;
  const isKernelFixed = Object.keys(params).length === 0;
  const computeDrawRidge = (draw: KernelParams) =>
    computeRidge(kernel.withParams(draw), points, jitter);
  const ridges = isKernelFixed
    ? computeRidge(kernel, points, jitter)
    : T.vmap(computeDrawRidge)(params);
  // A block's mean is Gram matrices × repeats × M × functions, so draws that share one matrix are its repeats.
  const sharesGram = isKernelFixed && !noiseVariances;
  return {
    kernel,
    params,
    ridge: T.reshape(T.add(ridges, noiseVariances ?? 0), [-1, 1]),
    mean: T.expandDims(whitened, sharesGram ? 0 : 1),
  };
}

/** What a method gives to {@link fitGpChains}. */
interface GpChains<Position, Details extends object> {
  readonly hyperModel: HyperModel;
  readonly likelihood: Likelihood;
  /** The number of training rows. */
  readonly rows: number;
  readonly sampler: Sampler<Position>;
  drawStart(key: Key): Position;
  /** @param draws - Those of all the chains, stacked along a first axis. */
  buildRepresentation(draws: Position): Representation<Details> | Promise<Representation<Details>>;
}

function isConstantOverDraws(draws: Tensor): boolean {
  const ranges = T.sub(T.max(draws, 0), T.min(draws, 0));
  return T.max(ranges).item() === 0;
}

/** Runs the chains of a Gaussian process, and makes their draws into a posterior. */
export async function fitGpChains<
  Position extends { hyper: Hyperparameters },
  Details extends object,
>(
  chains: GpChains<Position, Details>,
  plan: Plan,
  { key, monitor }: FitContext,
): Promise<Fitted<Details>> {
  const [startKey, runKey] = T.splitKey(key);
  const starts = T.splitKey(startKey, plan.chains).map((chainKey) => chains.drawStart(chainKey));
  const run = await runChains(chains.sampler, starts, plan, { key: runKey, monitor });
  const draws = stackDraws(run.draws);
  // Mixing is measured on the hyperparameters, which are the slowest; or on the latent values if those never move.
  const isHyperFixed = T.treeLeaves(draws.hyper).every(isConstantOverDraws);
  const monitored = T.vmap(T.ravelTree)(isHyperFixed ? draws : draws.hyper);
  return {
    representation: await chains.buildRepresentation(draws),
    likelihood: chains.likelihood,
    likelihoodParams: chains.hyperModel.likelihoodParams(draws.hyper),
    diagnostics: diagnoseFit(run, plan, monitored, chains.rows),
  };
}
