// A stretch of a Hamiltonian trajectory, and the rule by which two are joined (Betancourt, 2017, appendix A).
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { DIVERGENCE } from "./exact";
import type { Phase } from "./hamiltonian";
import { either, type Point, probabilityOf } from "./point";

export interface Stretch {
  readonly first: Phase;
  /** The end from which it grows. */
  readonly last: Phase;
  /** One of its points, chosen by their weights. */
  readonly chosen: Required<Point>;
  /** The sum of its momenta. */
  readonly momenta: Tensor;
  readonly logWeight: Tensor;
  /** The sum of its points' acceptance probabilities. */
  readonly accepted: Tensor;
  readonly steps: Tensor;
  readonly divergent: Tensor;
  /** Whether it has diverged, or some part of it has turned back. */
  readonly stopped: Tensor;
}

export function stretchAt(phase: Phase, logWeight: Tensor, steps: 0 | 1): Stretch {
  const divergent = T.less(logWeight, -DIVERGENCE);
  return {
    first: phase,
    last: phase,
    chosen: phase.point,
    momenta: phase.momentum,
    logWeight,
    accepted: T.mul(probabilityOf(logWeight), steps),
    steps: T.scalar(steps),
    divergent,
    stopped: divergent,
  };
}

/** The checks across the seam catch turns that both halves and the whole would miss. */
function hasTurned(a: Stretch, b: Stretch, inverseMass: Tensor): Tensor {
  const advances = (momenta: Tensor, ...ends: Phase[]) =>
    ends.map(({ momentum }) => T.sum(T.mul(T.mul(momenta, inverseMass), momentum)));
  const all = [
    ...advances(T.add(a.momenta, b.momenta), a.first, b.last),
    ...advances(T.add(a.momenta, b.first.momentum), a.first, b.first),
    ...advances(T.add(b.momenta, a.last.momentum), a.last, b.last),
  ];
  return T.lessEqual(
    all.reduce((p, q) => T.minimum(p, q)),
    0,
  );
}

/** @param favoursNew - Moves to the new half whenever it outweighs the old, which is valid for a whole trajectory only. */
export function joined(
  a: Stretch,
  b: Stretch,
  inverseMass: Tensor,
  key: Key,
  favoursNew: boolean,
): Stretch {
  const gap = T.sub(b.logWeight, a.logWeight);
  const moves = T.less(T.randomUniform(key, []), favoursNew ? probabilityOf(gap) : T.sigmoid(gap));
  const counted = (name: "accepted" | "steps" | "divergent") =>
    T.add(a[name], T.where(a.stopped, 0, b[name]));
  return {
    first: a.first,
    last: b.last,
    chosen: either(T.where(b.stopped, 0, moves), b.chosen, a.chosen),
    momenta: T.add(a.momenta, b.momenta),
    logWeight: T.add(a.logWeight, T.softplus(gap)),
    accepted: counted("accepted"),
    steps: counted("steps"),
    divergent: counted("divergent"),
    stopped: T.maximum(T.maximum(a.stopped, b.stopped), hasTurned(a, b, inverseMass)),
  };
}
