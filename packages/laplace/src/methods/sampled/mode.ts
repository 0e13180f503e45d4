// The mode of the linearised network, which differs from the weights that the network was trained to.
import { getNoiseVariance, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { logLikelihoodGradient, sumLogLikelihood } from "../../curvature/observation";
import { factorWithRidge } from "../../posterior/links";
import type { FeatureParams, LinearModel } from "./linear-model";
import type { LinearSystem, Solution } from "./solvers";

export interface Mode {
  /** As a vector, in the weights' own units. */
  readonly weights: Tensor;
  /** The linear model's outputs at those weights. */
  readonly outputs: Tensor;
}

const MAX_NEWTON_STEPS = 3;
const MAX_HALVINGS = 20;

/** Newton's method stops once a step lowers the loss by less than this share of it. */
const TOLERANCE = 1e-4;

/** Divides weights by their prior standard deviations. Where that is 0 the weight is 0 too, and stays so. */
export function whiten(weights: Tensor, priorDeviations: Tensor): Tensor {
  return T.div(weights, T.where(T.less(0, priorDeviations), priorDeviations, 1));
}

/** The targets t with R t = g, for each row's gradient g. It needs a ridge, since R Rᵀ is singular for a softmax. */
const computePseudoTargets = T.jit((roots: Tensor, gradients: Tensor) => {
  const factor = factorWithRidge(T.gram(T.transpose(roots, [0, 2, 1])), 1e-30);
  const targets = T.matmul(roots, T.choleskySolve(factor, T.expandDims(gradients, -1)));
  return T.reshape(targets, [-1, 1]);
});

/** Takes a few Newton steps from `initial`, with a backtracking line search. One is exact under Gaussian noise. */
export function* improveMode(
  model: LinearModel,
  { priorDeviations, likelihoodParams }: Omit<FeatureParams, "outputs">,
  initial: Mode,
  solve: (params: FeatureParams, system: LinearSystem) => Work<Solution>,
): Work<Mode> {
  const observation = { likelihood: model.likelihood, likelihoodParams };
  const { y } = model.data;

  /** The negative log joint density. */
  function computeLoss({ weights, outputs }: Mode): number {
    const squaredNorm = T.sum(T.square(whiten(weights, priorDeviations))).item();
    return squaredNorm / 2 - sumLogLikelihood(observation, outputs, y).item();
  }

  function* findNewtonDirection({ weights, outputs }: Mode): Work<Tensor> {
    const prior = T.expandDims(T.neg(whiten(weights, priorDeviations)), 1);
    const targets = computePseudoTargets(
      model.curvatureRoots({ likelihoodParams, outputs, y }),
      logLikelihoodGradient(observation, outputs, y),
    );
    const system = { prior, targets, initial: T.zerosLike(prior) };
    const { solution } = yield* solve({ priorDeviations, likelihoodParams, outputs }, system);
    return T.mul(T.squeeze(solution, 1), priorDeviations);
  }

  /** Halves the step until it lowers the loss. If none does, it stays at `start`. */
  function searchLine(start: Mode, startLoss: number, direction: Tensor): Mode {
    const outputDirection = model.multiplyJacobian(direction);
    for (let halvings = 0; halvings < MAX_HALVINGS; halvings++) {
      const stepSize = 2 ** -halvings;
      const candidate = {
        weights: T.add(start.weights, T.mul(direction, stepSize)),
        outputs: T.add(start.outputs, T.mul(outputDirection, stepSize)),
      };
      if (computeLoss(candidate) < startLoss) return candidate;
    }
    return start;
  }

  const steps = getNoiseVariance(model.likelihood, likelihoodParams) ? 1 : MAX_NEWTON_STEPS;
  let mode = initial;
  for (let step = 0; step < steps; step++) {
    const previousLoss = computeLoss(mode);
    mode = searchLine(mode, previousLoss, yield* findNewtonDirection(mode));
    if (previousLoss - computeLoss(mode) < TOLERANCE * Math.abs(previousLoss)) break;
  }
  return mode;
}
