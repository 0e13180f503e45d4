import type { Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { fisherFactor, type ObservationModel, sumLogLikelihood } from "../curvature/observation";

const MAX_STEPS = 100;
const MAX_CG_ITERATIONS = 500;

/** It has converged once a step would lower the objective by less than this many nats. */
const TOLERANCE = 1e-10;

/** Affine functions of z: the outputs f, and the weights r in units in which their prior is standard normal. */
type AffineModel = (z: Tensor) => { f: Tensor; r: Tensor };

/**
 * Minimises ½‖r(z)‖² − Σ log p(y | f(z)) from z = 0, by Fisher scoring with conjugate gradients and a
 * backtracking line search. For Gaussian noise the first step is exact.
 *
 * @param size - The length of z.
 * @returns The mode z, and the objective's value there.
 */
export function* findMode(
  model: AffineModel,
  size: number,
  observation: ObservationModel,
  y: Tensor,
): Work<{ z: Tensor; value: number }> {
  const objective = (z: Tensor) => {
    const { f, r } = model(z);
    return T.sub(T.mul(T.sum(T.square(r)), 0.5), sumLogLikelihood(observation, f, y));
  };
  const computeValue = T.jit(objective);
  const computeGradient = T.jit(T.grad(objective));
  const computeFisherFactor = T.jit((z: Tensor) => fisherFactor(observation, model(z).f, y));

  /** Solves H d = g for the Fisher information H of the objective at z. */
  function solveFisherSystem(z: Tensor, gradient: Tensor): Tensor {
    const factor = computeFisherFactor(z);
    const applyFisher = (vector: Tensor) => {
      const [, tangent] = T.jvp(model, z, vector);
      const [, pullBack] = T.vjp(model, z);
      const projection = T.sum(T.mul(factor, tangent.f), -1, { keepDims: true });
      return pullBack({ f: T.sum(T.mul(factor, projection), 0), r: tangent.r });
    };
    return T.conjugateGradients(applyFisher, gradient, { maxIterations: MAX_CG_ITERATIONS })
      .solution;
  }

  let z = T.zeros([size]);
  let value = computeValue(z).item();
  for (let step = 0; step < MAX_STEPS; step++) {
    yield { phase: "finding the mode", step, steps: MAX_STEPS, loss: value };
    const gradient = computeGradient(z);
    const direction = solveFisherSystem(z, gradient);
    const expectedDecrease = T.matmul(gradient, direction).item() / 2;
    if (!Number.isFinite(value) || !Number.isFinite(expectedDecrease)) {
      throw new T.NumericalError(
        "The likelihood of the rows is not finite. They are too far from the training data.",
      );
    }
    const tolerance = TOLERANCE * (1 + Math.abs(value) * 1e-3);
    for (let stepSize = 1; ; stepSize /= 2) {
      if (stepSize * expectedDecrease < tolerance) return { z, value };
      const candidate = T.sub(z, T.mul(direction, stepSize));
      const candidateValue = computeValue(candidate).item();
      if (candidateValue < value) {
        z = candidate;
        value = candidateValue;
        break;
      }
    }
  }
  throw new T.NumericalError(
    `The mode was not found in ${MAX_STEPS} steps. Use a stronger prior, or fewer rows at a time.`,
  );
}
