import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import {
  acceptOrReject,
  createTunedSampler,
  proposeRandomWalk,
  rejectOnFailure,
  type TunedState,
} from "../samplers/metropolis-hastings";
import type { Point } from "../samplers/point";
import type { ChainState, Sampler } from "../samplers/sampler";
import type { Scales } from "../samplers/tuning";
import type { Hyperparameters } from "./hyperpriors";
import type { EvidenceEstimate } from "./importance";
import type { LatentDraw } from "./latent-model";

/** A point whose log density is an estimate, with the latent values that were drawn along with it. */
interface EstimatedPoint extends Point {
  readonly whitened: Tensor;
}

interface PseudoMarginalState extends ChainState<LatentDraw> {
  /** The state of the random walk over the hyperparameters. */
  readonly walk: ChainState<Hyperparameters>;
}

function wrapWalkState(walk: ChainState<Hyperparameters>): PseudoMarginalState {
  const { position, point } = walk as TunedState<Hyperparameters, EstimatedPoint>;
  return { position: { hyper: position, whitened: point.whitened }, walk };
}

/**
 * Random-walk Metropolis that keeps its estimate of the evidence until it moves. Warm-up uses the noiseless, biased
 * estimate, so that no lucky one stalls the tuning.
 */
export function pseudoMarginalSampler(
  logPrior: (hyper: Hyperparameters) => Tensor,
  estimate: (hyper: Hyperparameters, key: Key, isUnbiased: boolean) => EvidenceEstimate,
): Sampler<LatentDraw> {
  const estimatePoint = T.jit(
    (template: Hyperparameters, vector: Tensor, key: Key, isUnbiased: boolean): EstimatedPoint => {
      const hyper = T.unravelTree(template, vector);
      const { logEvidence, whitened } = estimate(hyper, T.foldIn(key, 2), isUnbiased);
      return { vector, logDensity: T.add(logEvidence, logPrior(hyper)), whitened };
    },
  );
  const move = T.jit(
    (
      template: Hyperparameters,
      current: EstimatedPoint,
      scales: Scales,
      key: Key,
      isUnbiased: boolean,
    ) => {
      const [proposalKey, acceptKey] = T.splitKey(key);
      const vector = proposeRandomWalk(current.vector, scales, proposalKey);
      const proposal = estimatePoint(template, vector, key, isUnbiased);
      const logRatio = T.sub(proposal.logDensity, current.logDensity);
      return acceptOrReject(current, proposal, logRatio, acceptKey);
    },
  );
  const walk = createTunedSampler<Hyperparameters, EstimatedPoint>({
    type: "pseudo-marginal",
    options: { stepSize: 0.5, targetAcceptance: 0.25, adaptMass: true },
    evaluate: (template, vector) => estimatePoint(template, vector, T.randomKey(0), false),
    move(template, previous, scales, key, clock) {
      // The first step after warm-up replaces the biased estimate at the current point.
      const isFirstAfterWarmup = clock !== undefined && clock.step.item() === clock.warmup;
      const current = isFirstAfterWarmup
        ? estimatePoint(template, previous.vector, T.foldIn(key, -1), true)
        : previous;
      return rejectOnFailure(current, () => move(template, current, scales, key, !clock?.isWarmup));
    },
  });

  return {
    ...walk,
    init: ({ hyper }) => wrapWalkState(walk.init(hyper)),
    step(state: PseudoMarginalState, key, clock) {
      const [next, report] = walk.step(state.walk, key, clock);
      return [wrapWalkState(next), report];
    },
  };
}
