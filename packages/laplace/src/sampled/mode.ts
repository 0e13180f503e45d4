// The mode of the linearised network, which is not where the network itself was trained to.
import { additiveNoise, type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { residuals, summedLogLikelihood } from "../curvature/directions";
import type { LinearModel, Setting } from "./features";
import type { Solved, System } from "./solvers";

export interface Mode {
  /** In the weights' own units. */
  readonly vector: Tensor;
  /** The linear model's, there. */
  readonly outputs: Tensor;
}

const NEWTON_STEPS = 3;
const HALVINGS = 20;

/** In units of the prior's deviations. A weight without a prior is at 0. */
export const whitened = (vector: Tensor, deviations: Tensor): Tensor =>
  T.div(vector, T.where(T.less(0, deviations), deviations, 1));

/** The targets t with R t = g, for each row's slope g. R Rᵀ is singular for a softmax. */
const pseudoTargets = T.jit((roots: Tensor, slopes: Tensor) => {
  const curvature = T.gram(T.transpose(roots, [0, 2, 1]));
  const guard = T.add(T.mul(T.sum(T.diagonal(curvature), -1, { keepDims: true }), 1e-10), 1e-30);
  const factor = T.cholesky(T.addDiagonal(curvature, T.broadcastTo(guard, slopes.shape)));
  return T.reshape(T.matmul(roots, T.choleskySolve(factor, T.expandDims(slopes, -1))), [-1, 1]);
});

/** Newton steps from `start`, each shortened until it gains. One is exact under Gaussian noise. */
export function* modeOf(
  model: LinearModel,
  { deviations, noise }: Omit<Setting, "outputs">,
  start: Mode,
  solve: (setting: Setting, system: System) => Work<Solved>,
): Work<Mode> {
  const observer = { likelihood: model.likelihood, noise };
  const { y } = model.data;
  const energy = ({ vector, outputs }: Mode) =>
    T.sum(T.square(whitened(vector, deviations))).item() / 2 -
    summedLogLikelihood(observer, outputs, y).item();
  let mode = start;
  for (let step = 0; step < (additiveNoise(model.likelihood, noise) ? 1 : NEWTON_STEPS); step++) {
    const { vector, outputs } = mode;
    const prior = T.expandDims(T.neg(whitened(vector, deviations)), 1);
    const targets = pseudoTargets(
      model.roots({ noise, outputs, y }),
      residuals(observer, outputs, y),
    );
    const { solution } = yield* solve(
      { deviations, noise, outputs },
      { prior, targets, start: T.zerosLike(prior) },
    );
    const direction = T.mul(T.squeeze(solution, 1), deviations);
    const change = model.along(direction);
    const before = energy(mode);
    for (let halving = 0; halving < HALVINGS && mode.vector === vector; halving++) {
      const tried = {
        vector: T.add(vector, T.mul(direction, 2 ** -halving)),
        outputs: T.add(outputs, T.mul(change, 2 ** -halving)),
      };
      if (energy(tried) < before) mode = tried;
    }
    if (before - energy(mode) < 1e-4 * Math.abs(before)) break;
  }
  return mode;
}
