// From chains over hyperparameters and whitened values to a posterior.
import { type Block, ridgeOf, type StandardKernel } from "@fsvi/gp/internal";
import type { FitContext, Fitted, Likelihood, Representation } from "@fsvi/model";
import { flatten, normalsLike } from "@fsvi/model/internal";
import type { KernelParams } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { judged } from "../chains/mixing";
import type { Plan } from "../chains/plan";
import { runChains } from "../chains/run";
import { stackDraws } from "../chains/stack";
import { chainDiagnostics, MAX_R_HAT } from "../networks/fit";
import type { Sampler } from "../samplers/sampler";
import type { Hyper, HyperModel } from "./hyperpriors";

/** Starts lie about this far apart in each logarithm, so that chains can disagree. */
const SCATTER = 0.5;

export const scattered = ({ start }: HyperModel, key: Key): Hyper =>
  T.treeMap((at, e) => T.add(at, T.mul(e, SCATTER)), start, normalsLike(start, key));

/** @param whitened - draws × M × functions. */
export function sampledBlock(
  kernel: StandardKernel,
  params: KernelParams,
  points: Tensor,
  whitened: Tensor,
  noise: T.Operand = 0,
  jitter?: number,
): Block {
  const isShared = Object.keys(params).length === 0 && noise === 0;
  const ridges =
    Object.keys(params).length === 0
      ? ridgeOf(kernel, points, jitter)
      : T.vmap((own: KernelParams) => ridgeOf(kernel.withParams(own), points, jitter))(params);
  return {
    kernel,
    params,
    ridge: T.reshape(T.add(ridges, noise), [-1, 1]),
    mean: T.expandDims(whitened, isShared ? 0 : 1),
  };
}

/** Chains are judged by their hyperparameters, which mix the slowest, or if those never move by their values. */
export async function fitProcess<Position extends { hyper: Hyper }, Details extends object>(
  model: HyperModel & { likelihood: Likelihood; rows: number },
  sampler: Sampler<Position>,
  startAt: (key: Key) => Position,
  plan: Plan,
  { key, monitor }: FitContext,
  represent: (draws: Position) => Representation<Details> | Promise<Representation<Details>>,
): Promise<Fitted<Details>> {
  const [startKey, runKey] = T.splitKey(key);
  const run = await runChains(
    sampler,
    T.splitKey(startKey, plan.chains).map((own) => startAt(own)),
    plan,
    { key: runKey, monitor },
  );
  const draws = stackDraws(run.draws);
  const isFixed = T.treeLeaves(draws.hyper).every(
    (all) => T.max(T.sub(T.max(all, 0), T.min(all, 0))).item() === 0,
  );
  const watched = T.reshape(T.vmap(flatten)(isFixed ? draws : draws.hyper), [
    plan.chains,
    plan.draws,
    -1,
  ]);
  return {
    representation: await represent(draws),
    likelihood: model.likelihood,
    likelihoodParams: model.noiseAt(draws.hyper),
    diagnostics: chainDiagnostics(run, plan, model.rows, judged(watched, run, MAX_R_HAT)),
  };
}
