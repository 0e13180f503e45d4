// Weighted K-priors (Swaroop, 2022, section 5.4 and appendix D.1). The function term's gradient
// becomes Jᵤᵀ B dᵤ, with a matrix B that makes up for the inputs outside the memory. Here d is
// h(f_w) − h(f*), Λ its derivative in f, u the memory and x all the old inputs. B changes with the
// weights, so these are gradients of no loss.
import { type ObservationModel, requireEntries, requireSide } from "@fsvi/laplace/internal";
import {
  type Architecture,
  logLikelihood,
  OptionError,
  type TrainedNetwork,
  type Weights,
} from "@fsvi/model";
import { linearize } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { applyInverseLink } from "../objectives/targets";

/** What a weighting is computed from. */
export interface WeightingProblem {
  readonly base: TrainedNetwork;
  readonly observation: ObservationModel;
  /** All the old inputs. */
  readonly inputs: Tensor;
  /** The indices of those that form the memory. */
  readonly memoryRows: readonly number[];
}

type Gradient = (weights: Weights) => Weights;

/** Added to Jᵤ Jᵤᵀ as a share of its mean diagonal, since Jᵤ may have dependent rows. */
const JITTER = { float32: 1e-6, float64: 1e-10 };

/** The summed loss of outputs at all the old inputs, against the old predictions. Its gradient is dₓ. */
function bindSoftLoss({ base, observation, inputs }: WeightingProblem): (f: Tensor) => Tensor {
  const { likelihood, likelihoodParams } = observation;
  const targets = applyInverseLink(likelihood, base.architecture.apply(base.weights, inputs));
  return (f) => T.neg(T.sum(logLikelihood(likelihood, likelihoodParams, f, targets)));
}

/** Jₓᵀ dₓ, the gradient of the function term with every old input in the memory. */
function bindFullGradient(problem: WeightingProblem): Gradient {
  const softLoss = bindSoftLoss(problem);
  const { base, inputs } = problem;
  return T.grad((weights: Weights) => softLoss(base.architecture.apply(weights, inputs)));
}

/** The Jacobian in float64, as (rows · outputs) × weights. */
function computeJacobian(architecture: Architecture, weights: Weights, x: Tensor): Tensor {
  const { outputs, dtype } = architecture;
  const differentiateRow = (row: Tensor) => {
    const apply = (at: Weights) => T.reshape(architecture.apply(at, T.expandDims(row, 0)), [-1]);
    const [, pullback] = T.vjp(apply, weights);
    return T.vmap((unit: Tensor) => T.ravelTree(pullback(unit)))(T.eye(outputs, dtype));
  };
  return T.reshape(T.vmap(differentiateRow)(x), [x.shape[0] * outputs, -1]);
}

/** What the memory's Jacobian does at some weights. */
interface MemorySpan {
  /** Jᵤ⁺ v, the shortest step that changes the memory's outputs by v. */
  findStep(change: Tensor): Weights;
  /** Jᵤ⁺ Jᵤ g, the part of a gradient that the memory can express. */
  project(gradient: Weights): Weights;
}

function bindMemorySpan({ base, inputs, memoryRows }: WeightingProblem) {
  const { architecture } = base;
  const side = memoryRows.length * architecture.outputs;
  const remedy = "Use fewer memoryRows, or a structure in place of the weighting.";
  requireSide("The kernel of the memory's outputs", side, remedy);
  requireEntries("The memory's Jacobian", side * T.ravelTree(base.weights).size, remedy);
  const memory = T.gather(inputs, memoryRows);

  return (weights: Weights): MemorySpan => {
    const jacobian = computeJacobian(architecture, weights, memory);
    const kernel = T.gram(jacobian);
    const jitter = T.mul(T.mean(T.diagonal(kernel)), JITTER[architecture.dtype]);
    const factorization = T.factorize(T.addDiagonal(kernel, jitter));
    const findStep = (change: Tensor) => {
      const coefficients = factorization.solve(T.reshape(T.cast(change, "float64"), [-1]));
      return T.unravelTree(weights, T.matmul(coefficients, jacobian));
    };
    return { findStep, project: (gradient) => findStep(T.matmul(jacobian, T.ravelTree(gradient))) };
  };
}

/** B dᵤ = (Jᵤ Jᵤᵀ)⁻¹ Jᵤ Jₓᵀ dₓ, equation D.6: of all B, the least error in the gradient. */
function bindFirstOrderGradient(problem: WeightingProblem): Gradient {
  const computeSpan = bindMemorySpan(problem);
  const computeFullGradient = bindFullGradient(problem);
  return (weights) => computeSpan(weights).project(computeFullGradient(weights));
}

/** Λ⁺ d for each row, which is to first order the change of its outputs. */
function divideByCurvature({ likelihood }: ObservationModel, f: Tensor, oldF: Tensor): Tensor {
  if (likelihood.task === "regression") return T.sub(f, oldF);
  const logRatios = T.sub(likelihood.logProbabilities(oldF), likelihood.logProbabilities(f));
  const relativeChanges = T.neg(T.expm1(logRatios));
  // A single logit is the difference of two.
  if (f.shape[1] === 1) return T.matmul(relativeChanges, T.tensor([[-1], [1]], { dtype: f.dtype }));
  return T.sub(relativeChanges, T.mean(relativeChanges, 1, { keepDims: true }));
}

/** B = Jᵤ⁺ᵀ (Jₓᵀ Λₓ Jₓ) Jᵤ⁺ Λᵤ⁺, equation D.10: of all B, the least error in the curvature. */
function bindSecondOrderGradient(problem: WeightingProblem): Gradient {
  const { base, observation, inputs, memoryRows } = problem;
  const computeSpan = bindMemorySpan(problem);
  const computeResiduals = T.grad(bindSoftLoss(problem));
  const apply = (weights: Weights) => base.architecture.apply(weights, inputs);
  const oldOutputs = T.gather(apply(base.weights), memoryRows);

  return (weights) => {
    const span = computeSpan(weights);
    const [outputs, pullback] = T.vjp(apply, weights);
    const change = divideByCurvature(observation, T.gather(outputs, memoryRows), oldOutputs);
    const [, outputChange] = T.jvp(apply, weights, span.findStep(change));
    const [, residualChange] = T.jvp(computeResiduals, outputs, outputChange);
    return span.project(pullback(residualChange));
  };
}

/**
 * The optimal K-prior, equations 5.48 to 5.53. Its memory is the leading singular vectors U of a
 * linear model's features, and its weights make the gradient U Uᵀ Jₓᵀ dₓ.
 */
function bindOptimalGradient(problem: WeightingProblem): Gradient {
  const { base, inputs, memoryRows } = problem;
  const { layers, head, dtype } = base.architecture;
  if (layers.length > 1 || !head)
    throw new OptionError(
      'The weighting "optimal" needs a linear model, which is a single dense layer. Use "first-order".',
    );
  const [{ input }] = linearize(base.architecture, base.weights, inputs).layers;
  const [rows, width] = input.shape;
  requireSide("The features' Gram matrix", width + 1, 'Use the weighting "first-order".');
  const features = T.concat([T.cast(input, "float64"), T.ones([rows, 1])], 1);
  const { vectors } = T.eigh(T.gram(T.transpose(features)));
  const leading = T.slice(vectors, Math.max(width + 1 - memoryRows.length, 0), width + 1, 1);
  const projection = T.cast(T.gram(leading), dtype);
  const computeFullGradient = bindFullGradient(problem);

  return (weights) => {
    const { weight, bias } = computeFullGradient(weights)[head.name];
    const projected = T.matmul(projection, T.concat([weight, T.expandDims(bias, 0)]));
    return {
      [head.name]: { weight: T.slice(projected, 0, width), bias: T.gather(projected, width) },
    };
  };
}

/**
 * For each weighting, what gives the function term's gradient at any weights. Each passes all the old
 * inputs through the network. For M rows, C outputs and P weights, the first two add (M C)² P.
 */
export const weightings = {
  "first-order": bindFirstOrderGradient,
  "second-order": bindSecondOrderGradient,
  optimal: bindOptimalGradient,
};
