// An unbiased estimate of the gradient of a regression's log evidence, from products with its kernel matrix alone.
import { drawProbes, type GramProducts } from "@fsvi/gp/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { HyperModel, Hyperparameters } from "./hyperpriors";
import { countSurvivingSteps, solveUnbiased } from "./unbiased-solver";

/** Gaussian process regression. Below, K is the kernel matrix with the noise on its diagonal. */
export interface RegressionModel extends HyperModel {
  readonly products: GramProducts;
  /** n × outputs. */
  readonly y: Tensor;
  /** The noise variance of each output. */
  noiseVariances(hyper: Hyperparameters): Tensor;
}

/** Multiplies each column by a power of a fixed preconditioner P that is near K. */
export type PreconditionerPower = (columns: Tensor, exponent: number) => Tensor;

/** What one step's solves leave for the next. Checkpoints store these fields by name. */
export interface WarmStart {
  /** z, as n × probes. */
  readonly probes: Tensor;
  /** The solver's ordinary iterate, as n × outputs (1 + probes). */
  readonly plain: Tensor;
}

interface SolverOptions {
  readonly probes: number;
  readonly threshold: number;
  readonly decay: number;
  readonly maxSolverIterations: number;
}

interface ProbeSolutions extends WarmStart {
  /** Two independent estimates, as 2 × n × outputs × (1 + probes). */
  readonly solutions: Tensor;
  readonly iterations: number;
  readonly isCutShort: boolean;
}

type ProbeSolver = (
  hyper: Hyperparameters,
  warmStart: WarmStart,
  key: Key,
  renewProbes: boolean,
) => ProbeSolutions;

const addNoiseProduct = T.jit((product: Tensor, columns: Tensor, noiseVariances: Tensor) =>
  T.add(product, T.mul(columns, noiseVariances)),
);

/**
 * Makes a function that solves K s = [y, √P z] for each output. The trace tr(K⁻¹ dK) is the mean of
 * (K⁻¹ √P z)ᵀ dK z / √P, which varies far less than with z alone on both sides.
 */
export function createProbeSolver(
  model: RegressionModel,
  applyPower: PreconditionerPower,
  options: SolverOptions,
): ProbeSolver {
  const { decay, maxSolverIterations: maxIterations } = options;
  const [rows, outputs] = model.y.shape;
  const columns = options.probes + 1;
  const precondition = T.jit((residual: Tensor) => applyPower(residual, -1));
  const spreadOverSystems = (values: Tensor) =>
    T.reshape(T.broadcastTo(values, [outputs, columns]), [-1]);

  const buildSystems = T.jit(
    (hyper: Hyperparameters, warmStart: WarmStart, key: Key, renewProbes: boolean) => {
      const probes = renewProbes
        ? drawProbes(rows, options.probes, T.foldIn(key, 0))
        : warmStart.probes;
      const scaledProbes = T.expandDims(applyPower(probes, 0.5), 1);
      const probesByOutput = T.broadcastTo(scaledProbes, [rows, outputs, options.probes]);
      const rightHandSides = T.concat([T.expandDims(model.y, 2), probesByOutput], 2);
      // With new probes, only the solutions for y are still a good start.
      const isReusable = renewProbes ? T.oneHot(0, columns) : T.scalar(1);
      return {
        probes,
        noiseVariances: spreadOverSystems(T.expandDims(model.noiseVariances(hyper), 1)),
        rightHandSides: T.reshape(rightHandSides, [rows, -1]),
        initial: T.mul(warmStart.plain, spreadOverSystems(isReusable)),
        uniforms: T.randomUniform(T.foldIn(key, 1), [2, outputs * columns]),
      };
    },
  );

  return (hyper, warmStart, key, renewProbes) => {
    const systems = buildSystems(hyper, warmStart, key, renewProbes);
    const { multiply: applyKernel } = model.products.withParams(hyper.kernel);
    const survivingSteps = systems.uniforms
      .toArray<number[][]>()
      .map((uniforms) => uniforms.map((uniform) => countSurvivingSteps(uniform, decay)));
    const thresholds = systems.noiseVariances
      .data()
      .map((variance) => options.threshold * Math.sqrt(rows * Math.min(variance, 1)));
    const { estimates, iterate, iterations, isCutShort } = solveUnbiased(
      (vectors) => addNoiseProduct(applyKernel(vectors), vectors, systems.noiseVariances),
      systems.rightHandSides,
      systems.initial,
      survivingSteps,
      { thresholds, decay, maxIterations },
      precondition,
    );
    const solutions = T.reshape(estimates, [2, rows, outputs, columns]);
    return { solutions, probes: systems.probes, plain: iterate, iterations, isCutShort };
  };
}

/**
 * Estimates ∇ log p(y | θ) = ½ yᵀ K⁻¹ dK K⁻¹ y − ½ tr(K⁻¹ dK), by writing both terms as one sum Σ uᵀ dK v.
 *
 * @param solutions - Of K s = [y, probes] for each output, as 2 × n × outputs × (1 + probes). The two for y must be independent.
 * @param probes - The vectors on the trace's other side, as n × probes.
 */
export function estimateEvidenceGradient(
  model: RegressionModel,
  hyper: Hyperparameters,
  solutions: Tensor,
  probes: Tensor,
): Hyperparameters {
  const [rows, outputs, columns] = solutions.shape.slice(1);
  const probeCount = columns - 1;
  const [first, second] = T.unstack(solutions);
  const coefficients = [0.5, ...new Array<number>(probeCount).fill(-0.5 / probeCount)];
  const u = T.mul(first, T.tensor(coefficients));
  const probesByOutput = T.broadcastTo(T.expandDims(probes, 1), [rows, outputs, probeCount]);
  const v = T.concat([T.slice(second, 0, 1, 2), probesByOutput], 2);

  const varianceGradient = T.sum(T.mul(u, v), [0, 2]);
  const noiseTerm = (noise: Hyperparameters["noise"]) =>
    T.sum(T.mul(varianceGradient, model.noiseVariances({ ...hyper, noise })));
  const mergeColumns = (vectors: Tensor) => T.reshape(vectors, [rows, -1]);
  return {
    kernel: model.products.gradient(hyper.kernel, mergeColumns(u), mergeColumns(v)),
    noise: T.grad(noiseTerm)(hyper.noise),
  };
}
