import type { KernelDetails } from "@fsvi/gp";
import {
  expansionFormat,
  kernelExpansion,
  linkFor,
  posed,
  processOptions,
  requireFactors,
} from "@fsvi/gp/internal";
import { defineMethod, OptionError } from "@fsvi/model";
import { count, unflatten } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { acceptOrReject, tunedSampler } from "../samplers/exact";
import type { Scales } from "../samplers/hamiltonian";
import { type Point, unlessUndefined } from "../samplers/point";
import type { ChainState, Sampler } from "../samplers/sampler";
import { fitProcess, sampledBlock, scattered } from "./fit";
import { requireFewRows } from "./gp-mcmc";
import { type Hyper, hyperModel, hyperpriorOptions } from "./hyperpriors";
import { type Estimate, estimated, proposalSites } from "./importance";
import { sharedGram } from "./model";
import type { Draw } from "./sweep";

/** A random walk that keeps its estimate until it moves. Warm-up uses the noiseless one, so that no lucky estimate stalls it. */
export function pseudoMarginalSampler(
  logPrior: (hyper: Hyper) => Tensor,
  estimate: (hyper: Hyper, key: Key, isExact: boolean) => Estimate,
): Sampler<Draw> {
  type Estimated = Point & { whitened: Tensor };
  const pointAt = T.jit((like: Hyper, vector: Tensor, key: Key, isExact: boolean): Estimated => {
    const hyper = unflatten(like, vector);
    const { logEvidence, whitened } = estimate(hyper, T.foldIn(key, 2), isExact);
    return { vector, logDensity: T.add(logEvidence, logPrior(hyper)), whitened };
  });
  const move = T.jit(
    (
      like: Hyper,
      from: Estimated,
      { stepSize, inverseMass }: Scales,
      key: Key,
      isExact: boolean,
    ) => {
      const [moveKey, testKey] = T.splitKey(key);
      const to = pointAt(
        like,
        T.add(
          from.vector,
          T.mul(T.mul(T.randomNormal(moveKey, from.vector.shape), T.sqrt(inverseMass)), stepSize),
        ),
        key,
        isExact,
      );
      return acceptOrReject(from, to, T.sub(to.logDensity, from.logDensity), testKey);
    },
  );
  const walk = tunedSampler<Hyper, Estimated>(
    "pseudo-marginal",
    { stepSize: 0.5, targetAcceptance: 0.25, adaptMass: true },
    (like, vector) => pointAt(like, vector, T.randomKey(0), false),
    (like, old, scales, key, clock) => {
      const point =
        clock?.step.item() === (clock?.warmup ?? -1)
          ? pointAt(like, old.vector, T.foldIn(key, -1), true)
          : old;
      return unlessUndefined(
        () => move(like, point, scales, key, !clock?.isWarmup),
        () => ({ point, report: { acceptance: T.scalar(0) } }),
      );
    },
  );

  type State = ChainState<Draw> & { walk: ChainState<Hyper> };
  const stateOf = (own: ChainState<Hyper>): State => ({
    position: {
      hyper: own.position,
      whitened: (own as ChainState<Hyper> & { point: Estimated }).point.whitened,
    },
    walk: own,
  });
  return {
    ...walk,
    init: ({ hyper }) => stateOf(walk.init(hyper)),
    step(state: State, key, clock) {
      const [next, report] = walk.step(state.walk, key, clock);
      return [stateOf(next), report];
    },
  };
}

const schema = z.strictObject({
  ...processOptions,
  ...hyperpriorOptions,
  approximation: z
    .enum(["laplace", "ep"])
    .default("laplace")
    .describe("What the importance samples are drawn from."),
  newtonSteps: count
    .default(5)
    .describe("The steps towards that. Fewer cause no bias, only noisier estimates."),
  importanceSamples: count
    .max(10_000)
    .default(16)
    .describe(
      "In each estimate. With 1, the values and hyperparameters are simply proposed together.",
    ),
  ...planOptions({ chains: 2, warmup: 400, draws: 50, thin: 20 }),
});

/**
 * Samples a Gaussian process's hyperparameters with its values integrated out by importance sampling (Filippone and
 * Girolami, 2014). With draws from a Gaussian approximation q, a Metropolis chain that uses
 *
 * ```math
 * \tilde p(y \mid \theta) = \frac1S \sum_j \frac{p(y \mid f_j)\, \mathcal{N}(f_j; 0, K)}{q(f_j)}
 * ```
 *
 * in place of the evidence has the exact posterior. It mixes better than {@link gpMcmc} for a few hyperparameters, and
 * sticks when the estimates are noisy. A step costs about `newtonSteps` factorisations of n × n for each function.
 */
export const pseudoMarginal = defineMethod<typeof schema, KernelDetails>({
  name: "pseudo-marginal",
  summary: "A Gaussian process whose hyperparameters are sampled from an unbiased evidence",
  tasks: ["regression", "classification"],
  schema,
  format: expansionFormat,
  fit(problem, options, context) {
    const own = posed(problem, options);
    const { x, y, kernel, likelihood } = own;
    requireFewRows("pseudo-marginal", x.shape[0]);
    const factors = requireFactors("pseudo-marginal", own, "gp-mcmc");
    const hyper = hyperModel(own, kernel.own.params(), options);
    const shape = [x.shape[0], own.latents];
    if (T.treeLeaves(hyper.start).length === 0)
      throw new OptionError(
        "pseudo-marginal needs a hyperparameter that is not fixed. Use gp-mcmc.",
      );
    const sampler = pseudoMarginalSampler(hyper.logPrior, (at, key, isExact) => {
      const gram = T.squeeze(sharedGram(own)(at), 0);
      const terms = (f: Tensor) => factors(hyper.noiseAt(at), f, y);
      return estimated(
        gram,
        terms,
        proposalSites(gram, terms, shape, options),
        options.importanceSamples,
        key,
        isExact,
      );
    });
    const startAt = (key: Key) => ({ hyper: scattered(hyper, key), whitened: T.zeros(shape) });
    return fitProcess(
      { ...hyper, likelihood, rows: x.shape[0] },
      sampler,
      startAt,
      options,
      context,
      (draws) =>
        kernelExpansion(
          x,
          [sampledBlock(kernel, draws.hyper.kernel, x, draws.whitened)],
          linkFor(likelihood),
        ),
    );
  },
});
