// A segment of a Hamiltonian trajectory, and the rule by which NUTS merges two (Betancourt, 2017, appendix A).
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { isDivergent, type PhasePoint } from "./hamiltonian";
import { acceptanceProbability, selectTree } from "./metropolis-hastings";
import type { GradientPoint } from "./point";

export interface Trajectory {
  readonly first: PhasePoint;
  /** The end from which it grows. */
  readonly last: PhasePoint;
  /** One of its points, drawn in proportion to their weights. */
  readonly proposal: GradientPoint;
  readonly momentumSum: Tensor;
  /** The logarithm of the sum of its points' weights exp(−ΔH). */
  readonly logWeight: Tensor;
  /** The sum of its points' acceptance probabilities. */
  readonly acceptanceSum: Tensor;
  readonly steps: Tensor;
  readonly divergent: Tensor;
  /** Whether it has diverged, or some part of it has made a U-turn. */
  readonly stopped: Tensor;
}

/** A trajectory of one point: the start, after 0 leapfrog steps, or a leaf of the tree, after 1. */
export function createLeaf(phase: PhasePoint, logWeight: Tensor, steps: 0 | 1): Trajectory {
  const divergent = isDivergent(logWeight);
  return {
    first: phase,
    last: phase,
    proposal: phase.point,
    momentumSum: phase.momentum,
    logWeight,
    acceptanceSum: T.mul(acceptanceProbability(logWeight), steps),
    steps: T.scalar(steps),
    divergent,
    stopped: divergent,
  };
}

/** The no-U-turn criterion. The two checks across the seam catch turns that both halves and the whole would miss. */
function hasUTurn(older: Trajectory, newer: Trajectory, inverseMass: Tensor): Tensor {
  const projectEnds = (momentumSum: Tensor, ...ends: PhasePoint[]) =>
    ends.map(({ momentum }) => T.sum(T.mul(T.mul(momentumSum, inverseMass), momentum)));
  const projections = [
    ...projectEnds(T.add(older.momentumSum, newer.momentumSum), older.first, newer.last),
    ...projectEnds(T.add(older.momentumSum, newer.first.momentum), older.first, newer.first),
    ...projectEnds(T.add(newer.momentumSum, older.last.momentum), older.last, newer.last),
  ];
  const smallest = projections.reduce((a, b) => T.minimum(a, b));
  return T.lessEqual(smallest, 0);
}

/**
 * Appends `newer` to `older`, and draws the proposal from the two.
 *
 * @param sampling - Biased progressive sampling moves to the newer half whenever that outweighs the older. It is valid
 * only for the whole trajectory, and subtrees need uniform sampling.
 */
export function mergeTrajectories(
  older: Trajectory,
  newer: Trajectory,
  inverseMass: Tensor,
  key: Key,
  sampling: "uniform" | "biased",
): Trajectory {
  const logRatio = T.sub(newer.logWeight, older.logWeight);
  const probability = sampling === "biased" ? acceptanceProbability(logRatio) : T.sigmoid(logRatio);
  const takesNewer = T.where(newer.stopped, 0, T.less(T.randomUniform(key, []), probability));
  // Compiled code computes the newer half even when the older has stopped, and then it must not count.
  const addCounts = (name: "acceptanceSum" | "steps" | "divergent") =>
    T.add(older[name], T.where(older.stopped, 0, newer[name]));
  const eitherStopped = T.maximum(older.stopped, newer.stopped);
  return {
    first: older.first,
    last: newer.last,
    proposal: selectTree(takesNewer, newer.proposal, older.proposal),
    momentumSum: T.add(older.momentumSum, newer.momentumSum),
    logWeight: T.add(older.logWeight, T.softplus(logRatio)),
    acceptanceSum: addCounts("acceptanceSum"),
    steps: addCounts("steps"),
    divergent: addCounts("divergent"),
    stopped: T.maximum(eitherStopped, hasUTurn(older, newer, inverseMass)),
  };
}
